use std::process::{Child, Command, Stdio};

use super::Rig;
use crate::paths;

/// How a script ended.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A server, which ends when this is dropped.
pub struct Background(Child);

impl Rig {
    /// Runs a bash script in the home folder, and requires success. Returns its output.
    ///
    /// `$MODULE` is our module, `$PROGRAMS` the tests' own, and our tools are on the path.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let Ran {
            code,
            stdout,
            stderr,
        } = self.try_sh(script);
        assert_eq!(code, Some(0), "{script}\n{stdout}\n{stderr}");
        stdout
    }

    pub fn try_sh(&self, script: &str) -> Ran {
        let output = self.bash(script).output().unwrap();
        Ran {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    /// Starts one command, and returns when `ready` (a script) succeeds.
    pub fn serve(&self, command: &str, ready: &str) -> Background {
        let mut bash = self.bash(&format!("exec >&2; exec {command}"));
        let server = Background(bash.stdin(Stdio::piped()).spawn().unwrap());
        super::eventually(|| self.try_sh(ready).code == Some(0));
        server
    }

    fn bash(&self, script: &str) -> Command {
        let path = format!(
            "{}:{}:/usr/sbin",
            paths::artifacts().display(),
            std::env::var("PATH").unwrap()
        );
        // Without the developer's terminal, at which pivctl would ask.
        let mut command = Command::new("setsid");
        command
            .args(["setpriv", "--pdeathsig", "TERM"])
            .args(["bash", "-euo", "pipefail", "-c", script])
            .current_dir(&self.home)
            .env("PATH", path)
            .env("MODULE", paths::module())
            .env("ARTIFACTS", paths::artifacts())
            .env("REPOSITORY", paths::repository())
            .env(
                "PROGRAMS",
                paths::repository().join("pkcs11-tests/programs"),
            )
            .stdin(Stdio::null());
        command
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
