//! The certificates and CRLs that a relying party has chosen.

mod constraints;
mod crl;
mod distribution;
mod member;
mod ocsp;
mod online;
mod policies;
mod revocation;
mod rules;
mod search;
mod usage;

pub use online::{Network, Question};
pub(crate) use search::Validator;
pub use search::{Criteria, Validation};
pub(crate) use usage::Role;

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use piv_core::Certificate;

use crate::x509::{self, Name};
use crate::{Outcome, encoding};
use crl::Crl;
use member::Member;

/// Anchors, intermediate authorities and CRLs. No certificate is ever fetched, or taken from a card.
#[derive(Default)]
pub struct Trust {
    by_subject: HashMap<Name, Vec<Member>>,
    crls: Vec<Crl>,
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
        trust.add_folder(folder)?;
        Ok(trust)
    }

    /// Adds what [`load`](Self::load) reads. There must be an anchor then.
    pub fn add_folder(&mut self, folder: &Path) -> Result<(), TrustError> {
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
                self.visit(&path, &mut pending).map_err(unreadable)?;
            }
        }
        match self
            .by_subject
            .values()
            .flatten()
            .any(|member| member.is_anchor)
        {
            true => Ok(()),
            false => Err(TrustError::NoAnchor(folder.to_owned())),
        }
    }

    /// Adds the certificates and CRLs in a file, and tells whether it held those and nothing else.
    pub fn add(&mut self, file: &[u8]) -> bool {
        self.add_file(file.to_vec())
    }

    /// Trusts an authority directly, whoever has issued its certificate.
    pub fn add_anchor(&mut self, certificate: Certificate) {
        self.add_member(Member {
            is_anchor: true,
            ..Member::new(certificate)
        });
    }

    /// Finds a valid path for `certificate`, on which one of `policies` holds if there are any.
    pub fn validate(
        &self,
        certificate: &Certificate,
        policies: &[String],
        criteria: &Criteria<'_>,
    ) -> Result<Validation, String> {
        Validator::new(self, criteria).validate(certificate, policies)
    }

    /// Checks that a secure messaging signer chains to an anchor at `time`, may sign card
    /// contents, and is on no CRL here. Without a current CRL the chain alone must do.
    pub fn check_signer(&self, certificate: &Certificate, time: SystemTime) -> Result<(), String> {
        let validation = self.validate(
            certificate,
            &[],
            &Criteria {
                is_present: true,
                ..Criteria::at(time)
            },
        )?;
        Role::ContentSigner.check(certificate)?;
        match validation.revocation {
            Outcome::Failed(reason) => Err(reason),
            Outcome::Passed(_) | Outcome::NotChecked(_) => Ok(()),
        }
    }

    fn named(&self, subject: &Name) -> &[Member] {
        self.by_subject.get(subject).map_or(&[], Vec::as_slice)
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
        } else if metadata.is_file() && !self.add_file(fs::read(path)?) {
            self.unused_files.push(path.to_owned());
        }
        Ok(())
    }

    fn add_file(&mut self, mut file: Vec<u8>) -> bool {
        let (mut has_any, mut has_other) = (false, false);
        encoding::visit(&mut file, |_, der| {
            for item in encoding::unbundle(der.unwrap_or_default()) {
                has_any = true;
                if let Ok(certificate) = Certificate::parse(item) {
                    let member = Member::new(certificate);
                    self.add_member(Member {
                        is_anchor: member.is_self_signed(),
                        ..member
                    });
                } else if let Some(crl) = Crl::parse(item) {
                    self.crls.push(crl);
                } else {
                    has_other = true;
                }
            }
        });
        has_any && !has_other
    }

    fn add_member(&mut self, new: Member) {
        let namesakes = self.by_subject.entry(new.subject.clone()).or_default();
        match namesakes
            .iter_mut()
            .find(|known| known.certificate == new.certificate)
        {
            Some(known) => known.is_anchor |= new.is_anchor,
            None => namesakes.push(new),
        }
    }
}

const MAX_FILES: usize = 10_000;
const MAX_FILE_LEN: u64 = 128 << 20;

/// A certificate for the report: by its common name, else by its whole name, else by its serial.
pub(crate) fn name_of(certificate: &Certificate) -> String {
    let name = certificate
        .common_name()
        .filter(|name| !name.trim().is_empty());
    match name.unwrap_or_else(|| Name::describe(certificate.subject())) {
        name if name.is_empty() => format!(
            "serial number {} from \"{}\"",
            piv_core::text::hex(x509::serial_of(certificate)),
            Name::describe(certificate.issuer())
        ),
        name => format!("\"{name}\""),
    }
}

/// A moment as a date, for the report.
pub(crate) fn day(time: der::DateTime) -> String {
    format!("{:04}-{:02}-{:02}", time.year(), time.month(), time.day())
}
