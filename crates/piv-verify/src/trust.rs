//! The certificates and CRLs that a relying party has chosen.

mod path;
mod revocation;
mod usage;

pub(crate) use usage::Role;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use piv_core::Certificate;

use crate::signature::is_signed_by;
use crate::{Outcome, encoding};

/// Anchors, intermediate authorities and CRLs. Nothing is ever fetched, or taken from a card.
#[derive(Default)]
pub struct Trust {
    anchors: Vec<Certificate>,
    authorities: Vec<Certificate>,
    crls: Vec<revocation::Crl>,
    /// The files that held something other than certificates and CRLs, or were damaged.
    pub unused_files: Vec<PathBuf>,
}

/// Why a trust folder cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TrustError {
    /// A file or folder cannot be read.
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    /// There is no anchor.
    #[error("{} holds no self-signed certificate, so there is nothing to trust", .0.display())]
    NoAnchor(PathBuf),
}

impl Trust {
    /// Reads every file under `folder`: PEM, DER or PKCS#7, singly or in bundles.
    pub fn load(folder: &Path) -> Result<Self, TrustError> {
        let mut trust = Self::default();
        let (mut pending, mut seen) = (vec![folder.to_owned()], BTreeSet::new());
        while let Some(path) = pending.pop() {
            let unreadable = |cause| TrustError::Unreadable(path.clone(), cause);
            let real = match path.canonicalize() {
                // A link that leads nowhere.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound && path != folder => continue,
                result => result.map_err(unreadable)?,
            };
            if seen.len() >= MAX_FILES {
                return Err(unreadable(io::Error::other("more than 10,000 files")));
            } else if seen.insert(real) {
                trust.visit(&path, &mut pending).map_err(unreadable)?;
            }
        }
        match trust.anchors.is_empty() {
            true => Err(TrustError::NoAnchor(folder.to_owned())),
            false => Ok(trust),
        }
    }

    /// Adds the certificates and CRLs in a file, and tells whether it held those and nothing else.
    pub fn add(&mut self, file: &[u8]) -> bool {
        let blocks = encoding::blocks(file);
        let mut understood = !blocks.is_empty();
        for block in &blocks {
            let der = block
                .der
                .as_ref()
                .map(|der| der.as_slice())
                .unwrap_or_default();
            for item in encoding::unbundle(der) {
                understood &= self.add_item(item);
            }
        }
        understood
    }

    /// Checks that a secure messaging signer chains to an anchor at `time`, may sign card
    /// contents, and is on no CRL here. Without a current CRL the chain alone must do.
    pub fn check_signer(&self, certificate: &Certificate, time: SystemTime) -> Result<(), String> {
        let chain = self.chain(certificate, time)?;
        Role::ContentSigner.check(certificate)?;
        match self.revocation(&chain, time) {
            Outcome::Failed(reason) => Err(reason),
            Outcome::Passed(_) | Outcome::NotChecked(_) => Ok(()),
        }
    }

    fn visit(&mut self, path: &Path, pending: &mut Vec<PathBuf>) -> io::Result<()> {
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            for entry in fs::read_dir(path)? {
                pending.push(entry?.path());
            }
            pending.sort();
        } else if metadata.len() > MAX_FILE_LEN {
            return Err(io::Error::other("larger than 128 MiB"));
        } else if metadata.is_file() && !self.add(&fs::read(path)?) {
            self.unused_files.push(path.to_owned());
        }
        Ok(())
    }

    fn add_item(&mut self, der: &[u8]) -> bool {
        if let Some(crl) = revocation::Crl::parse(der) {
            self.crls.push(crl);
        } else if let Ok(certificate) = Certificate::parse(der) {
            let list = match is_self_signed(&certificate) {
                true => &mut self.anchors,
                false => &mut self.authorities,
            };
            if !list.contains(&certificate) {
                list.push(certificate);
            }
        } else {
            return false;
        }
        true
    }
}

const MAX_FILES: usize = 10_000;
const MAX_FILE_LEN: u64 = 128 << 20;

fn is_self_signed(certificate: &Certificate) -> bool {
    certificate.subject() == certificate.issuer()
        && certificate
            .public_key()
            .is_ok_and(|key| is_signed_by(certificate.der(), &key))
}

/// A certificate's subject, for the report.
pub(crate) fn name_of(certificate: &Certificate) -> String {
    let name = certificate.common_name();
    name.map_or("the certificate".into(), |name| format!("\"{name}\""))
}

/// A moment as a date, for the report.
pub(crate) fn day(time: der::DateTime) -> String {
    format!("{:04}-{:02}-{:02}", time.year(), time.month(), time.day())
}
