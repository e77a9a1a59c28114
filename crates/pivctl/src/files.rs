//! The files that people name on the command line.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;

use piv_core::{Bytes, Certificate, PrivateKey, tlv};
use piv_verify::encoding;

use crate::failure::{Failure, Result};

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

pub fn write(path: &Path, bytes: &[u8], force: bool) -> Result<()> {
    confirm_overwriting(path, force)?;
    overwrite(path, bytes)
}

pub fn confirm_overwriting(path: &Path, force: bool) -> Result<()> {
    let is_used = path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0);
    match is_used && path != Path::new("-") {
        true => {
            crate::terminal::confirm(force, &format!("{} would be overwritten", path.display()))
        }
        false => Ok(()),
    }
}

/// For its owner alone, because it can hold a face or fingerprints. `-` is standard output.
pub fn overwrite(path: &Path, bytes: &[u8]) -> Result<()> {
    if path == Path::new("-") {
        return write_out(bytes);
    }
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create(true).truncate(true).open(path);
    file.and_then(|mut file| file.write_all(bytes))
        .map_err(|cause| cannot("write", path, &cause))
}

/// Every certificate in `file`, which came from `path`.
pub fn certificates(path: &Path, file: &[u8]) -> Result<Vec<Certificate>> {
    let (mut found, mut problem) = (Vec::new(), "it holds no certificate in PEM, DER or base64");
    for block in encoding::blocks(file) {
        let der = block
            .der
            .as_ref()
            .map(|der| der.as_slice())
            .unwrap_or_default();
        let before = found.len();
        found.extend(
            encoding::unbundle(der)
                .into_iter()
                .flat_map(Certificate::parse),
        );
        problem = match block.label.as_str() {
            _ if found.len() > before => problem,
            label if label.contains("REQUEST") => {
                "it is a request, not the certificate that answers one"
            }
            label if label.contains("KEY") => "it holds a key and no certificate",
            label if label.contains("CERTIFICATE") => {
                return Err(bad(path, "a certificate in it is damaged or cut short"));
            }
            _ if is_pkcs12(der) => {
                "it is PKCS#12; extract the certificate with `openssl pkcs12 -nokeys`"
            }
            _ => problem,
        };
    }
    match found.is_empty() {
        true => Err(bad(path, problem)),
        false => Ok(found),
    }
}

/// The one private key in a file.
pub fn private_key(path: &Path) -> Result<PrivateKey> {
    const ENCRYPTED: &str =
        "the key is encrypted; pipe it through `openssl pkey` and give - as the file";
    let file = read(path)?;
    let blocks = encoding::blocks(&file);
    let mut keys = blocks
        .iter()
        .filter(|block| block.label.is_empty() || block.label.contains("PRIVATE KEY"));
    let problem = match (keys.next(), keys.next()) {
        (None, _) => "it holds no private key in PEM, DER or base64".into(),
        (Some(_), Some(_)) => "it holds more than one key".into(),
        (Some(key), None) => match &key.der {
            _ if key.label.contains("OPENSSH") => {
                "it is in OpenSSH's format; convert a copy with `ssh-keygen -p -m PKCS8 -f`".into()
            }
            _ if key.label.contains("ENCRYPTED")
                || file.windows(9).any(|text| text == b"ENCRYPTED") =>
            {
                ENCRYPTED.into()
            }
            None => "the key in it is damaged or cut short".into(),
            Some(der) if is_pkcs12(der) => {
                "it is PKCS#12; extract the key with `openssl pkcs12 -nocerts -nodes`".into()
            }
            Some(der) => match PrivateKey::from_der(der) {
                Ok(key) => return Ok(key),
                Err(piv_core::Error::Malformed(_)) => "it is not an unencrypted private key".into(),
                Err(error) => error.to_string(),
            },
        },
    };
    Err(bad(path, &problem))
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
            .try_for_each(|row| crate::terminal::line(&piv_core::text::hex(row))),
        false => crate::terminal::write(bytes),
    }
}

fn is_pkcs12(der: &[u8]) -> bool {
    tlv::find(der, 0x30).is_some_and(|fields| fields.starts_with(&[0x02, 1, 3]))
}
