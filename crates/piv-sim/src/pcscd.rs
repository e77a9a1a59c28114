//! A private pcscd with virtual readers.

use std::fs;
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crate::{During, Error, Icc, Inserted, Result, Sandbox, sandbox};

/// A running pcscd. It ends when this is dropped, or when this process dies.
pub struct Pcscd {
    daemon: Child,
    network: Network,
}

impl Pcscd {
    /// Starts pcscd with two readers for each of `drivers`, named `NAME 00 00` and `NAME 00 01`.
    pub fn start(_: &Sandbox, drivers: &[&str]) -> Result<Self> {
        let pcscd = require(&["/usr/sbin/pcscd", "/usr/bin/pcscd"], "pcscd")?;
        let vpcd = require(
            &["/usr/lib/pcsc/drivers/serial/libifdvpcd.so"],
            "vsmartcard-vpcd",
        )?;
        configure(vpcd, drivers).during("configure pcscd")?;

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

        let network = Network::new()?;
        let daemon = network.run(move || command.spawn().during("start pcscd"))?;
        let mut pcscd = Self { daemon, network };
        pcscd.await_socket()?;
        Ok(pcscd)
    }

    /// Puts `card` into the reader with `index`, and returns once clients can see it.
    pub fn insert<C: Icc>(&self, index: u16, card: C) -> Result<Inserted<C>> {
        let address = (Ipv4Addr::LOCALHOST, FIRST_PORT + index);
        let connect = move || TcpStream::connect(address).during("connect to the virtual reader");
        Inserted::attach(self.network.run(connect)?, card)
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
const FIRST_PORT: u16 = 35963;

fn require(paths: &[&'static str], package: &str) -> Result<&'static str> {
    let found = paths.iter().find(|path| Path::new(path).exists());
    let missing = || Error::Invalid(format!("the package {package} is not installed"));
    found.copied().ok_or_else(missing)
}

fn configure(vpcd: &str, drivers: &[&str]) -> std::io::Result<()> {
    fs::create_dir_all(CONFIG)?;
    fs::create_dir_all(DRIVERS)?;
    let mut entries = String::new();
    for (driver, name) in (0..).zip(drivers) {
        // A copy each, because vpcd keeps its sockets in globals and pcscd locks by library.
        let (library, port) = (format!("{DRIVERS}/{driver}.so"), FIRST_PORT + 2 * driver);
        fs::copy(vpcd, &library)?;
        entries += &format!(
            "FRIENDLYNAME \"{name}\"\nDEVICENAME /dev/null:{port}\n\
             LIBPATH {library}\nCHANNELID {port}\n"
        );
    }
    fs::write(format!("{CONFIG}/vpcd"), entries)
}

/// A thread in a network namespace of its own, because vpcd listens on every interface.
struct Network(mpsc::Sender<Box<dyn FnOnce() + Send>>);

impl Network {
    fn new() -> Result<Self> {
        let (sender, jobs) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        thread::spawn(move || jobs.into_iter().for_each(|job| job()));
        let network = Self(sender);
        network.run(sandbox::private_network)?;
        Ok(network)
    }

    fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, result) = mpsc::channel();
        let _ = self.0.send(Box::new(move || drop(sender.send(job()))));
        let gone = |_| Error::Invalid("the network thread has ended".into());
        result.recv().map_err(gone)?
    }
}
