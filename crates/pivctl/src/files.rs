//! The files that people name on the command line.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use piv_core::{Bytes, Certificate, PrivateKey};

use crate::failure::{Failure, Result};
use crate::key_file::{self, Problem, Wanted};
use crate::{secrets, terminal};

const MAX_LEN: usize = 1024 * 1024;

/// `-` is standard input.
pub fn read(path: &Path) -> Result<Bytes> {
    let source: io::Result<Box<dyn Read>> = match path == Path::new("-") {
        true => Ok(Box::new(io::stdin())),
        false => File::open(path).map(|file| Box::new(file) as _),
    };
    // All at once, because a vector that grows leaves unwiped copies of a key.
    let mut bytes = Bytes::new(Vec::with_capacity(MAX_LEN + 64));
    source
        .and_then(|source| source.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| cannot("read", path, &cause))?;
    match bytes.len() > MAX_LEN {
        true => Err(bad(path, "it is larger than 1 MiB")),
        false => Ok(bytes),
    }
}

pub fn confirm_overwriting(path: &Path, force: bool) -> Result<()> {
    let is_used = path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0);
    match is_used && path != Path::new("-") {
        true => terminal::confirm(force, &format!("{} would be overwritten", path.display())),
        false => Ok(()),
    }
}

/// For its owner alone, because it can hold a face or fingerprints. `-` is standard output.
pub fn overwrite(path: &Path, bytes: &[u8]) -> Result<()> {
    if path == Path::new("-") {
        return write_out(bytes);
    }
    let file = piv_token::create_private_file(
        path,
        File::options().write(true).create(true).truncate(true),
    );
    file.and_then(|mut file| file.write_all(bytes))
        .map_err(|cause| cannot("write", path, &cause))
}

/// Every certificate in `file`, which came from `path`.
pub fn certificates(path: &Path, file: &[u8]) -> Result<Vec<Certificate>> {
    let found = open(path, file, Wanted::Certificates)?;
    let problem = match &found {
        _ if !found.certificates.is_empty() => return Ok(found.certificates),
        _ if found.has_request => "it is a request, not the certificate that answers one",
        _ if found.has_public_key || !found.keys.is_empty() => "it holds a key and no certificate",
        _ => "it holds no certificate in PEM, DER, base64, PKCS#7 or PKCS#12",
    };
    Err(bad(path, problem))
}

/// The one private key in a file, and the certificates beside it.
pub fn identity(path: &Path) -> Result<(PrivateKey, Vec<Certificate>)> {
    let mut found = open(path, &read(path)?, Wanted::Everything)?;
    found
        .keys
        .dedup_by(|a, b| matches!((a, b), (Ok(a), Ok(b)) if a.public_key() == b.public_key()));
    let problem = match found.keys.pop() {
        Some(_) if !found.keys.is_empty() => {
            "it holds more than one key; export the one that you want".into()
        }
        Some(Ok(key)) => return Ok((key, found.certificates)),
        Some(Err(piv_core::Error::Malformed(_))) => "the key in it is damaged or cut short".into(),
        Some(Err(error)) => error.to_string(),
        None if !found.certificates.is_empty() => {
            "it holds certificates and no private key; `pivctl cert import` stores those".into()
        }
        None if found.has_public_key => "it holds a public key and no private key".into(),
        None => "it holds no private key in a format that pivctl knows, or is cut short".into(),
    };
    Err(bad(path, &problem))
}

/// Asks for the password only if the file has one.
fn open(path: &Path, file: &[u8], wanted: Wanted) -> Result<key_file::Contents> {
    if file.is_empty() {
        return Err(bad(path, "it is empty"));
    }
    let with = |password: &str| {
        terminal::with_progress("Decrypting the file.", || {
            key_file::read(file, password, wanted)
        })
    };
    let found = match with("") {
        Err(Problem::Password) => {
            let missing = |failure: Failure| {
                Failure::usage(format!(
                    "{} is encrypted: {}",
                    path.display(),
                    failure.message()
                ))
            };
            with(&secrets::FILE_PASSWORD.get().map_err(missing)?)
        }
        found => found,
    };
    found.map_err(|problem| match problem {
        Problem::Password => bad(path, "the password is wrong, or the file is damaged"),
        Problem::Other(problem) => bad(path, &problem),
    })
}

pub fn bad(path: &Path, problem: &str) -> Failure {
    Failure::refusal(format!("{}: {problem}", path.display()))
}

pub fn cannot(action: &str, path: &Path, cause: &io::Error) -> Failure {
    Failure::usage(format!("cannot {action} {}: {cause}", path.display()))
}

/// A card's bytes never reach a terminal as they are.
fn write_out(bytes: &[u8]) -> Result<()> {
    match io::IsTerminal::is_terminal(&io::stdout()) {
        true => bytes
            .chunks(32)
            .try_for_each(|row| terminal::line(&piv_core::text::hex(row))),
        false => terminal::write(bytes),
    }
}
