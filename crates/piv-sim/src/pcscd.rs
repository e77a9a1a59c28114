//! A private pcscd with virtual readers.

use std::fs;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crate::{During, Error, Icc, Inserted, Reader, Result, Sandbox};

/// A running pcscd. It ends when this is dropped, or when this process dies.
pub struct Pcscd {
    daemon: Child,
    readers: Vec<Reader>,
    _parent: mpsc::Sender<()>,
}

impl Pcscd {
    /// Starts pcscd with two readers for each of `drivers`, named `NAME 00 00` and `NAME 00 01`.
    pub fn start(_: &Sandbox, drivers: &[&str]) -> Result<Self> {
        let pcscd = require(&["/usr/sbin/pcscd", "/usr/bin/pcscd"], "pcscd")?;
        let readers = configure(drivers).during("configure pcscd")?;

        // setpriv has the kernel end pcscd even if this process is killed.
        let mut command = Command::new("setpriv");
        command.args([
            "--pdeathsig",
            "KILL",
            pcscd,
            "--foreground",
            "--config",
            CONFIG,
        ]);
        let help = Command::new(pcscd)
            .arg("--help")
            .output()
            .during("run pcscd")?;
        if String::from_utf8_lossy(&help.stdout).contains("--disable-polkit") {
            command.arg("--disable-polkit");
        }
        let log = fs::File::create(LOG).during("create pcscd's log")?;
        command
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .process_group(0)
            .stdin(Stdio::null())
            .stderr(log.try_clone().during("share pcscd's log")?)
            .stdout(log);

        let (daemon, _parent) = spawn_from_own_thread(command)?;
        let mut pcscd = Self {
            daemon,
            readers,
            _parent,
        };
        pcscd.await_socket()?;
        Ok(pcscd)
    }

    /// Puts `card` into the reader with `index`, and returns once clients can see it.
    pub fn insert<C: Icc>(&self, index: u16, card: C) -> Result<Inserted<C>> {
        self.reader(index)?.insert(card)
    }

    /// The reader with `index`.
    pub fn reader(&self, index: u16) -> Result<&Reader> {
        let reader = self.readers.get(usize::from(index));
        reader.ok_or_else(|| Error::Invalid(format!("there is no virtual reader {index}")))
    }

    fn await_socket(&mut self) -> Result<()> {
        for _ in 0..3000 {
            if UnixStream::connect(SOCKET).is_ok() {
                return Ok(());
            } else if !matches!(self.daemon.try_wait(), Ok(None)) {
                break;
            }
            thread::sleep(Duration::from_millis(10));
        }
        let log = fs::read_to_string(LOG).unwrap_or_default();
        Err(Error::Invalid(format!("pcscd did not start:\n{log}")))
    }
}

impl Drop for Pcscd {
    fn drop(&mut self) {
        let _ = self.daemon.kill();
        let _ = self.daemon.wait();
        for file in [SOCKET, "/run/pcscd/pcscd.pid"] {
            let _ = fs::remove_file(file);
        }
        let _ = fs::remove_dir_all(CONFIG);
        let _ = fs::remove_dir_all(DRIVERS);
    }
}

const SOCKET: &str = "/run/pcscd/pcscd.comm";
const CONFIG: &str = "/run/pcscd/readers";
const DRIVERS: &str = "/run/pcscd/drivers";
const LOG: &str = "/run/pcscd/log";
const DRIVER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/driver.so"));

fn require(paths: &[&'static str], package: &str) -> Result<&'static str> {
    let found = paths.iter().find(|path| Path::new(path).exists());
    let missing = || Error::Invalid(format!("the package {package} is not installed"));
    found.copied().ok_or_else(missing)
}

fn configure(drivers: &[&str]) -> std::io::Result<Vec<Reader>> {
    fs::create_dir_all(CONFIG)?;
    fs::create_dir_all(DRIVERS)?;
    let (mut entries, mut readers) = (String::new(), Vec::new());
    for (number, name) in drivers.iter().enumerate() {
        // A copy each, because the driver keeps its sockets in globals.
        let (library, device) = (
            format!("{DRIVERS}/{number}.so"),
            format!("{DRIVERS}/{number}:"),
        );
        fs::write(&library, DRIVER)?;
        for slot in 0..2 {
            readers.push(Reader::listen(&format!("{device}{slot}"))?);
        }
        entries += &format!(
            "FRIENDLYNAME \"{name}\"\nDEVICENAME {device}\nLIBPATH {library}\nCHANNELID {number}\n"
        );
    }
    fs::write(format!("{CONFIG}/piv-sim"), entries).map(|()| readers)
}

/// The kernel ends pcscd with the thread that started it. This one lasts as long as the sender.
fn spawn_from_own_thread(mut command: Command) -> Result<(Child, mpsc::Sender<()>)> {
    let ((started, daemon), (keep, is_kept)) = (mpsc::channel(), mpsc::channel());
    thread::spawn(move || (started.send(command.spawn()), is_kept.recv()));
    let daemon = daemon.recv().map_err(std::io::Error::other).flatten();
    Ok((daemon.during("start pcscd")?, keep))
}
