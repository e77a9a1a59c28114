//! Namespaces that keep a private pcscd, and its clients, away from real ones and real cards.

use std::fs;
use std::os::fd::AsRawFd;
use std::path::Path;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType};
use nix::unistd::{getegid, geteuid};

use crate::{During, Error, Result};

/// Proof that this thread, and all that it starts from now on, has its own `/run/pcscd` and sees
/// no USB device. The rest of the file system and the network are as before. The kernel removes
/// everything when the last process inside ends.
pub struct Sandbox(());

impl Sandbox {
    /// Enters the sandbox. Without `CAP_SYS_ADMIN` this takes a user namespace, which only a
    /// process with one thread can enter.
    pub fn enter() -> Result<Self> {
        if unshare(CloneFlags::CLONE_NEWNS).is_err() {
            enter_user_namespace()?;
        }
        let private = MsFlags::MS_REC | MsFlags::MS_PRIVATE;
        mount(NONE, "/", NONE, private, NONE).during("make the mounts private")?;
        replace_run()?;
        // Both, so that neither a raw device nor a driver leads to a real reader.
        let drivers = fs::read_dir("/usr/lib/pcsc/drivers")
            .into_iter()
            .flatten()
            .flatten();
        let usb_drivers = drivers
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|end| end == "bundle"));
        for path in usb_drivers.chain(["/dev/bus/usb".into()]) {
            if path.is_dir() {
                mount_empty(&path)?;
            }
        }
        Ok(Self(()))
    }

    /// Gives this thread, and all that it starts from now on, a network with only a loopback.
    pub fn leave_network(&self) -> Result<()> {
        private_network()
    }
}

fn private_network() -> Result<()> {
    const RTM_NEWLINK: u16 = 16;
    const NLM_F_REQUEST: u16 = 1;
    const LOOPBACK_INDEX: u32 = 1;
    const IFF_UP: u32 = 1;

    unshare(CloneFlags::CLONE_NEWNET).during("make a network namespace")?;
    // An nlmsghdr and an ifinfomsg, as in rtnetlink(7).
    let loopback_up = [
        &32u32.to_ne_bytes()[..],
        &RTM_NEWLINK.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 12],
        &LOOPBACK_INDEX.to_ne_bytes(),
        &IFF_UP.to_ne_bytes(),
        &IFF_UP.to_ne_bytes(),
    ]
    .concat();
    let (family, flags) = (AddressFamily::Netlink, SockFlag::SOCK_CLOEXEC);
    socket::socket(family, SockType::Raw, flags, SockProtocol::NetlinkRoute)
        .and_then(|route| socket::send(route.as_raw_fd(), &loopback_up, MsgFlags::empty()))
        .map(drop)
        .during("bring the loopback interface up")
}

const NONE: Option<&str> = None;

/// The user stays who they are, so the command sees its own name and files.
fn enter_user_namespace() -> Result<()> {
    let (uid, gid) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS).map_err(|cause| {
        Error::Invalid(format!(
            "cannot make a user namespace ({cause}); run as root, or allow unprivileged user \
             namespaces (in a container: --cap-add SYS_ADMIN)"
        ))
    })?;
    fs::write("/proc/self/setgroups", "deny")
        .and_then(|()| fs::write("/proc/self/uid_map", format!("{uid} {uid} 1")))
        .and_then(|()| fs::write("/proc/self/gid_map", format!("{gid} {gid} 1")))
        .during("map the user into the namespace")
}

/// All of `/run` is rebuilt, because `/run/pcscd` may not exist, or may come and go with the real
/// daemon and take a mount on it along.
fn replace_run() -> Result<()> {
    let handle = fs::File::open("/run").during("open /run")?;
    let old = format!("/proc/thread-self/fd/{}", handle.as_raw_fd());
    mount_empty(Path::new("/run"))?;
    for entry in fs::read_dir(old).during("list /run")?.flatten() {
        if entry.file_name() != "pcscd" {
            // An entry that has vanished or is closed to this user is no loss.
            let _ = carry_over(&entry.path(), &Path::new("/run").join(entry.file_name()));
        }
    }
    fs::create_dir("/run/pcscd").during("create /run/pcscd")
}

fn carry_over(from: &Path, to: &Path) -> std::io::Result<()> {
    let kind = fs::symlink_metadata(from)?.file_type();
    if kind.is_symlink() {
        return std::os::unix::fs::symlink(fs::read_link(from)?, to);
    } else if kind.is_dir() {
        fs::create_dir(to)?;
    } else {
        fs::write(to, "")?;
    }
    Ok(mount(
        Some(from),
        to,
        NONE,
        MsFlags::MS_BIND | MsFlags::MS_REC,
        NONE,
    )?)
}

fn mount_empty(path: &Path) -> Result<()> {
    mount(
        Some("tmpfs"),
        path,
        Some("tmpfs"),
        MsFlags::empty(),
        Some("mode=755"),
    )
    .during(format!("mount over {}", path.display()))
}
