//! A process of its own for each test, with its own pcscd, network and home folder.

mod intruder;
mod shell;
mod system;
mod usb;

pub use intruder::Intruder;
pub use shell::{Background, Ran};
pub use usb::UsbReader;

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use piv_sim::{Icc, Inserted, Pcscd, Sandbox};

use crate::client::Module;
use crate::paths;

pub struct Rig {
    pub home: PathBuf,
    pcscd: Option<Pcscd>,
    sandbox: Sandbox,
}

/// Runs the calling test again in a new process, and there calls `test`.
pub fn isolated(test: impl FnOnce(&mut Rig)) {
    run(false, test);
}

/// The same with root's rights, which dpkg needs. Anybody else gets them from sudo.
pub fn isolated_as_root(test: impl FnOnce(&mut Rig)) {
    run(true, test);
}

fn run(as_root: bool, test: impl FnOnce(&mut Rig)) {
    if let Some(mut rig) = Rig::enter() {
        thread::spawn(watchdog);
        return test(&mut rig);
    }
    let name = thread::current().name().unwrap().to_owned();
    let home = tempfile::tempdir().unwrap();
    let mut command = launch(
        as_root,
        home.path(),
        [name, "--exact".into(), "--nocapture".into()].map(Into::into),
    );
    command
        .env("PIV_PKCS11_LOG", "trace")
        .env("PIV_PKCS11_LOG_FILE", home.path().join("log"));
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    if !output.status.success() || !stdout.contains("1 passed") {
        let log = fs::read_to_string(home.path().join("log")).unwrap_or_default();
        let end: Vec<_> = log
            .lines()
            .skip(log.lines().count().saturating_sub(12))
            .collect();
        panic!(
            "{}\n{stderr}\nThe module's log ends:\n{}",
            output.status,
            end.join("\n")
        );
    }
    eprint!("{stderr}");
}

/// This program again, in which [`Rig::enter`] then succeeds.
pub fn relaunch(home: &std::path::Path, arguments: impl IntoIterator<Item = OsString>) -> Command {
    launch(false, home, arguments)
}

fn launch(
    as_root: bool,
    home: &std::path::Path,
    arguments: impl IntoIterator<Item = OsString>,
) -> Command {
    paths::build_artifacts();
    let is_root = fs::metadata("/proc/self").unwrap().uid() == 0;
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]);
    // A process with threads cannot enter a user namespace by itself.
    if as_root && !is_root {
        command.args(["sudo", "--preserve-env"]);
    } else if !is_root {
        command.args(["unshare", "--user", "--map-current-user", "--keep-caps"]);
    }
    command.arg(paths::this_program()).args(arguments);
    for (name, _) in env::vars_os() {
        let prefixes = [
            "PIV_PKCS11_",
            "XDG_",
            "SSH_",
            "PCSCLITE_",
            "PIV_PIN",
            "PIV_PUK",
            "PIV_MANAGEMENT",
            "PIV_PAIRING",
            "PIV_NEW_",
            "PIV_FILE_",
            "NO_COLOR",
            "CLICOLOR",
        ];
        if prefixes
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            command.env_remove(name);
        }
    }
    command.env("HOME", home).env(INSIDE, home);
    command
}

/// Waits for something that pcscd or a server does in its own time.
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if condition() {
            return;
        }
        thread::sleep(Duration::from_millis(10));
    }
    panic!("it never happened");
}

impl Rig {
    /// ykcs11 looks only at readers whose name starts so.
    pub const READER: &str = "Yubico-like piv-sim";

    /// Starts pcscd with two empty readers, if this process comes from [`relaunch`].
    pub fn enter() -> Option<Self> {
        let home = env::var_os(INSIDE)?.into();
        let sandbox = Sandbox::enter().unwrap();
        sandbox.leave_network().unwrap();
        let mut rig = Self {
            home,
            pcscd: None,
            sandbox,
        };
        rig.start_pcscd(&[Self::READER]);
        Some(rig)
    }

    pub fn start_pcscd(&mut self, drivers: &[&str]) {
        self.stop_pcscd();
        self.pcscd = Some(Pcscd::start(&self.sandbox, drivers).unwrap());
    }

    pub fn stop_pcscd(&mut self) {
        self.pcscd = None;
    }

    pub fn insert<C: Icc>(&self, card: C) -> Inserted<C> {
        self.insert_at(0, card)
    }

    pub fn insert_at<C: Icc>(&self, reader: u16, card: C) -> Inserted<C> {
        self.pcscd.as_ref().unwrap().insert(reader, card).unwrap()
    }

    /// Pulls the card from the first reader, and waits until pcscd has noticed.
    pub fn remove<C>(&self, card: Inserted<C>) {
        drop(card);
        eventually(intruder::first_reader_is_empty);
    }

    /// Our module, initialised.
    pub fn module(&self) -> Module {
        Module::start(&paths::module())
    }

    /// Writes the user's settings file, for the next C_Initialize.
    pub fn settings(&self, text: impl AsRef<[u8]>) {
        self.write(".config/piv-pkcs11/config.toml", text);
    }

    /// The module's log, at its most detailed.
    pub fn log(&self) -> String {
        String::from_utf8(self.read("log")).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.home.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.home.join(name)).unwrap()
    }
}

/// Turns a hang into a failure. The long runs take as long as they take.
fn watchdog() {
    if env::var_os("PIV_SOAK")
        .or(env::var_os("PIV_HISTORIES"))
        .is_none()
    {
        let limit = env::var("PIV_TEST_LIMIT").map_or(600, |seconds| seconds.parse().unwrap());
        thread::sleep(Duration::from_secs(limit));
        eprintln!("the test hangs");
        std::process::abort();
    }
}

const INSIDE: &str = "PIV_TEST_HOME";
