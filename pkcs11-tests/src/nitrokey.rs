//! A second card, whose application we did not write.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use piv_sim::Icc;

use crate::paths;

/// Nitrokey's firmware, blank, in a process of its own.
pub struct Nitrokey(Child, BufReader<ChildStdout>);

impl Nitrokey {
    /// Call this before `isolated`, which has no network for cargo.
    pub fn build() {
        if std::env::var_os("PIV_TEST_HOME").is_none() {
            let mut cargo = Command::new(env!("CARGO"));
            cargo
                .args(["build", "--quiet", "--locked", "--target-dir"])
                .arg(Self::target());
            let folder = paths::repository().join("pkcs11-tests/nitrokey-card");
            assert!(cargo.current_dir(folder).status().unwrap().success());
        }
    }

    pub fn start() -> Self {
        let mut command = Command::new(Self::target().join("debug/nitrokey-card"));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        Self(child, answers)
    }

    fn target() -> std::path::PathBuf {
        paths::artifacts().with_file_name("nitrokey")
    }
}

impl Icc for Nitrokey {
    fn atr(&self) -> Vec<u8> {
        hex::decode("3B8F01805D4E6974726F6B657900000000006A").unwrap()
    }

    fn reset(&mut self) {
        self.transmit(&[]);
    }

    fn transmit(&mut self, apdu: &[u8]) -> Vec<u8> {
        writeln!(self.0.stdin.as_ref().unwrap(), "{}", hex::encode(apdu)).unwrap();
        let mut line = String::new();
        self.1.read_line(&mut line).unwrap();
        hex::decode(line.trim()).unwrap()
    }
}

impl Drop for Nitrokey {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
