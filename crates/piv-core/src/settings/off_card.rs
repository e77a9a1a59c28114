use std::path::PathBuf;
use std::{fs, io};

use sha2::{Digest, Sha256};

use super::Environment;
use crate::data::KeyHistory;
use crate::{Certificate, KeySlot};

/// The user's copies of off-card certificate files (Part 1, section 3.3.3), stored as issued.
pub struct OffCardFiles(PathBuf);

impl OffCardFiles {
    /// The largest file: 20 certificates, each far larger than a card's.
    pub const MAX_LEN: u64 = 1024 * 1024;

    /// The folder in the user's data, if there is a user.
    pub fn of(environment: Environment) -> Option<Self> {
        let data = environment.first_of(crate::system::THIS.data)?;
        Some(Self(data.join("off-card")))
    }

    /// Stores a file under a name made from its own hash, and returns the path.
    pub fn store(&self, file: &[u8]) -> io::Result<PathBuf> {
        fs::create_dir_all(&self.0)?;
        let path = self
            .0
            .join(crate::text::hex(&Sha256::digest(file)) + ".der");
        fs::write(&path, file)?;
        Ok(path)
    }

    /// The certificates in the file that `history` names by its hash; none if it is not here.
    pub fn certificates(&self, history: &KeyHistory) -> Vec<(KeySlot, Certificate)> {
        let fits = |file: fs::Metadata| file.is_file() && file.len() <= Self::MAX_LEN;
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries
            .filter(|entry| entry.path().metadata().is_ok_and(fits))
            .filter_map(|entry| fs::read(entry.path()).ok())
            .find_map(|file| history.off_card_certificates(&file).ok())
            .unwrap_or_default()
    }
}
