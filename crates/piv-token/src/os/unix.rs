use std::fs::{DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use memmap2::MmapMut;

#[derive(Clone)]
pub struct User(pub u32);

impl User {
    pub fn current() -> Option<Self> {
        Some(Self(effective_user()))
    }

    pub fn owns(&self, file: &File) -> bool {
        file.metadata()
            .is_ok_and(|file| self.alone_can_write(&file))
    }

    /// Under sudo, HOME can be another user's, who could not remove what we made there. In a
    /// sticky folder such as /tmp, users cannot touch each other's files.
    pub fn may_fill(&self, folder: &Path) -> bool {
        folder
            .metadata()
            .is_ok_and(|folder| self.alone_can_write(&folder) || folder.mode() & 0o1000 != 0)
    }

    fn alone_can_write(&self, metadata: &Metadata) -> bool {
        metadata.uid() == self.0 && metadata.mode() & 0o022 == 0
    }
}

/// Whether this is Unix's superuser.
pub fn is_root() -> bool {
    effective_user() == 0
}

pub fn has_borrowed_rights() -> bool {
    // SAFETY: these functions take no arguments and cannot fail.
    let changed =
        unsafe { effective_user() != libc::getuid() || libc::getegid() != libc::getgid() };
    // The kernel's word also covers file capabilities, and ids that were changed back since.
    #[cfg(target_os = "linux")]
    // SAFETY: getauxval takes any number, and only reads what the kernel passed at exec.
    let changed = changed || unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
    #[cfg(target_vendor = "apple")]
    // SAFETY: it takes no arguments and cannot fail.
    let changed = changed || unsafe { libc::issetugid() } != 0;
    changed
}

/// Opens a file, which is for its owner alone if it is new.
pub fn create_private_file(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    options.mode(0o600).open(path)
}

/// Makes a folder and its missing parents, for their owner alone.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).recursive(true).create(path)
}

/// Never through a link, and never waiting on a pipe.
pub fn open_cached(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(path)
}

pub fn shield(page: &MmapMut) -> io::Result<()> {
    // A forked child abandons all that it inherits, so it never looks for the missing page.
    #[cfg(target_os = "linux")]
    for advice in [memmap2::Advice::DontDump, memmap2::Advice::DontFork] {
        page.advise(advice)?;
    }
    page.lock()
}

/// Unmapping the page undoes everything.
pub fn unshield(_: &MmapMut) {}

fn effective_user() -> u32 {
    // SAFETY: it takes no arguments and cannot fail.
    unsafe { libc::geteuid() }
}
