//! Copies of certificate containers on disk. A copy is only a guess: the token has the card send
//! its start and its whole public key each time, and every failure here is a miss.
//!
//! A file is `PIVC`, the version byte 1, the container, and the SHA-256 of the entry's name and
//! those bytes.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use piv_core::{KeySlot, text};
use piv_verify::Hash;

use crate::os::{self, User};

#[derive(Clone)]
pub struct Cache {
    folder: PathBuf,
    /// Only this user's files count.
    user: User,
}

/// The place of one slot of one card.
pub struct Entry<'a> {
    cache: &'a Cache,
    name: String,
}

impl Cache {
    pub fn new(folder: PathBuf, user: User) -> Self {
        Self { folder, user }
    }

    /// `card` tells cards apart as well as is possible; two that share it only evict each other.
    pub fn entry(&self, card: &[u8], slot: KeySlot) -> Entry<'_> {
        Entry {
            cache: self,
            name: text::hex(&Hash::Sha256.digest(&[card, &[slot.reference().0]])),
        }
    }

    fn prepare_folder(&self) -> io::Result<()> {
        let existing = self.folder.ancestors().find(|path| path.exists());
        match existing.is_some_and(|folder| self.user.may_fill(folder)) {
            true => os::create_private_folder(&self.folder),
            false => Err(io::Error::other("the folder is not this user's alone")),
        }
    }

    fn evict_oldest(&self) -> io::Result<()> {
        let is_entry = |name: &str| name.get(..64).is_some_and(is_hex);
        let mut files: Vec<_> = fs::read_dir(&self.folder)?
            .flatten()
            .filter(|file| file.file_name().to_str().is_some_and(is_entry))
            .filter_map(|file| Some((file.metadata().ok()?.modified().ok()?, file.path())))
            .collect();
        files.sort();
        let mut excess = files.iter().rev().skip(MAX_ENTRIES);
        excess.try_for_each(|(_, path)| fs::remove_file(path))
    }
}

impl Entry<'_> {
    pub fn load(&self) -> Option<Vec<u8>> {
        let file = os::open_cached(&self.path()).ok()?;
        let metadata = file.metadata().ok()?;
        let is_recent = metadata.modified().ok()?.elapsed().ok()? < MAX_AGE;
        if !metadata.is_file() || !self.cache.user.owns(&file) || !is_recent {
            return None;
        }
        let mut bytes = Vec::new();
        file.take(MAX_FILE_LEN as u64)
            .read_to_end(&mut bytes)
            .ok()?;
        let (container, _) = bytes.strip_prefix(HEADER)?.split_last_chunk::<32>()?;
        (self.encode(container) == bytes).then(|| container.to_vec())
    }

    pub fn store(&self, container: &[u8]) {
        if let Err(error) = self.try_store(&self.encode(container)) {
            log::debug!("not caching in {}: {error}", self.cache.folder.display());
        }
    }

    pub fn evict(&self) {
        let _ = fs::remove_file(self.path());
    }

    fn try_store(&self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() > MAX_FILE_LEN {
            return Err(io::Error::other("the certificate is too large"));
        }
        self.cache.prepare_folder()?;
        let unique = getrandom::u64().map_err(|_| io::Error::other("no random name"))?;
        let temporary = self.path().with_extension(format!("{unique:x}"));
        os::create_private_file(&temporary, File::options().write(true).create_new(true))?
            .write_all(bytes)
            .and_then(|()| fs::rename(&temporary, self.path()))
            .inspect_err(|_| drop(fs::remove_file(&temporary)))?;
        self.cache.evict_oldest()
    }

    fn encode(&self, container: &[u8]) -> Vec<u8> {
        let checksum = Hash::Sha256.digest(&[self.name.as_bytes(), HEADER, container]);
        [HEADER, container, &checksum].concat()
    }

    fn path(&self) -> PathBuf {
        self.cache.folder.join(&self.name)
    }
}

const HEADER: &[u8] = b"PIVC\x01";
const MAX_FILE_LEN: usize = 16 * 1024;
const MAX_ENTRIES: usize = 128;
/// What follows the key in a certificate is not compared, so it must not be wrong for ever.
const MAX_AGE: Duration = Duration::from_secs(7 * 86_400);

fn is_hex(text: &str) -> bool {
    text.bytes().all(|c| c.is_ascii_hexdigit())
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: KeySlot = KeySlot::AUTHENTICATION;

    fn cache() -> (tempfile::TempDir, Cache) {
        let home = tempfile::tempdir().unwrap();
        let cache = Cache::new(home.path().join("cache"), User::current().unwrap());
        (home, cache)
    }

    #[test]
    fn a_file_of_format_1_opens() {
        let (_home, cache) = cache();
        let entry = cache.entry(b"card", SLOT);
        let name = "91e727026cd6faa1f40fdccd202e7d8bdec7a1f31abff920a5027fc57cbeab13";
        let checksum = Hash::Sha256.digest(&[name.as_bytes(), b"PIVC\x01content"]);
        fs::create_dir(&cache.folder).unwrap();
        let file = os::create_private_file(
            &cache.folder.join(name),
            File::options().write(true).create(true),
        );
        file.unwrap()
            .write_all(&[b"PIVC\x01content", &checksum[..]].concat())
            .unwrap();
        assert_eq!(entry.load().unwrap(), b"content");
    }

    #[test]
    fn a_damaged_file_is_a_miss() {
        let (_home, cache) = cache();
        let entry = cache.entry(b"card", SLOT);
        entry.store(b"content");
        let good = fs::read(entry.path()).unwrap();
        for position in 0..good.len() {
            let mut bad = good.clone();
            bad[position] ^= 1;
            for bytes in [&bad, &good[..position]] {
                fs::write(entry.path(), bytes).unwrap();
                assert_eq!(entry.load(), None);
            }
        }
    }

    #[test]
    #[cfg(unix)]
    fn a_foreign_file_is_a_miss() {
        use std::os::unix::fs::{MetadataExt, PermissionsExt};

        let (_home, cache) = cache();
        let (entry, other) = (cache.entry(b"card", SLOT), cache.entry(b"other", SLOT));
        entry.store(b"content");
        assert_eq!(entry.path().metadata().unwrap().mode() & 0o777, 0o600);

        fs::copy(entry.path(), other.path()).unwrap();
        assert_eq!(other.load(), None);
        let stranger = Cache::new(cache.folder.clone(), User(cache.user.0 + 1));
        assert_eq!(stranger.entry(b"card", SLOT).load(), None);
        stranger.entry(b"new", SLOT).store(b"content");
        assert_eq!(fs::read_dir(&cache.folder).unwrap().count(), 2);

        assert!(entry.load().is_some());
        fs::set_permissions(entry.path(), fs::Permissions::from_mode(0o666)).unwrap();
        assert_eq!(entry.load(), None);
    }

    #[test]
    fn the_size_is_bounded() {
        let (_home, cache) = cache();
        cache.entry(b"large", SLOT).store(&[0; MAX_FILE_LEN]);
        assert!(!cache.folder.exists());
        for card in 0..MAX_ENTRIES + 10 {
            cache.entry(&card.to_be_bytes(), SLOT).store(b"content");
        }
        assert_eq!(fs::read_dir(&cache.folder).unwrap().count(), MAX_ENTRIES);
    }
}
