//! Keys and certificates as they are delivered, whatever has written them.

mod cipher;
mod java;
mod microsoft;
mod openssh;
mod password;
mod pkcs12;

use piv_core::{Bytes, Certificate, PrivateKey, text, tlv};
use piv_verify::encoding::{self, Block};
use zeroize::Zeroizing;

use password::Password;

/// What a file holds.
#[derive(Default)]
pub struct Contents {
    /// A key that no card takes does not hide the certificates beside it.
    pub keys: Vec<piv_core::Result<PrivateKey>>,
    pub certificates: Vec<Certificate>,
    pub has_request: bool,
    pub has_public_key: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Everything,
    /// No password is needed for a key that stands beside them.
    Certificates,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Problem {
    /// It is wrong, or the file is damaged: a cipher cannot tell which.
    Password,
    Other(String),
}

type Result<T> = std::result::Result<T, Problem>;

/// A file without a password opens with the empty one.
pub fn read(file: &[u8], password: &str, wanted: Wanted) -> Result<Contents> {
    let mut reader = Reader {
        password: Password::new(password),
        wanted,
        found: Contents::default(),
    };
    match file {
        [0xFE, 0xED, 0xFE, 0xED, ..] => reader.java_store(file)?,
        [0xCE, 0xCE, 0xCE, 0xCE, ..] => return Err(
            "it is a JCEKS store; convert it with `keytool -importkeystore -deststoretype pkcs12`"
                .into(),
        ),
        [0x1E, 0xF1, 0xB5, 0xB0, ..] | [7, 2, 0, 0, ..] => {
            reader.found.keys.push(microsoft::key(file, password)?)
        }
        _ => reader.blocks(file)?,
    }
    Ok(reader.found)
}

struct Reader<'a> {
    password: Password<'a>,
    wanted: Wanted,
    found: Contents,
}

impl Reader<'_> {
    fn blocks(&mut self, file: &[u8]) -> Result<()> {
        let text = Zeroizing::new(text::decode_file(file));
        if text.contains("PuTTY-User-Key-File") {
            return Err(
                "it is in PuTTY's format; export it from PuTTYgen as an OpenSSH key".into(),
            );
        }
        self.found.has_public_key = ["ssh-", "ecdsa-"]
            .iter()
            .any(|start| text.starts_with(start));
        let headers = PemHeaders::find(&text);
        let file = headers
            .as_ref()
            .map_or(file, |headers| headers.rest.as_bytes());
        encoding::blocks(file)
            .iter()
            .try_for_each(|block| self.block(block, headers.as_ref()))
    }

    fn block(
        &mut self,
        Block { label, der }: &Block,
        headers: Option<&PemHeaders<'_>>,
    ) -> Result<()> {
        let is_key = label.contains("PRIVATE KEY");
        self.found.has_request |= label.contains("REQUEST");
        self.found.has_public_key |= label.contains("PUBLIC KEY");
        match (der, headers) {
            _ if is_key && self.wanted == Wanted::Certificates => {
                self.found.keys.push(Err(NOT_READ))
            }
            (None, _) if is_key => return Err("the key in it is damaged or cut short".into()),
            (Some(der), _) if label.contains("OPENSSH") => {
                self.found.keys.push(openssh::key(der, self.password.text)?)
            }
            (Some(der), Some(headers)) if is_key => {
                self.add_key(&self.password.decrypt_pem(headers.cipher, headers.iv, der)?)
            }
            (der, _) => {
                let der = der.as_deref().map_or(&[][..], Vec::as_slice);
                if !self.object(der)? && is_key {
                    return Err("the key in it is damaged or cut short".into());
                } else if label.ends_with("CERTIFICATE")
                    && !encoding::unbundle(der)
                        .iter()
                        .any(|der| Certificate::parse(der).is_ok())
                {
                    return Err("a certificate in it is damaged or cut short".into());
                }
            }
        }
        Ok(())
    }

    /// By its shape, because labels are often wrong. Tells whether it is a key.
    fn object(&mut self, der: &[u8]) -> Result<bool> {
        match tlv::find(der, 0x30).unwrap_or_default() {
            [0x02, 1, 3, ..] => return self.pkcs12(der).map(|()| false),
            [0x02, 1, 0 | 1, ..] => self.add_key(der),
            fields
                if tlv::Reader::new(fields)
                    .flatten()
                    .map(|field| field.tag)
                    .eq([0x30, 0x04]) =>
            {
                self.add_encrypted_key(der)?
            }
            _ => {
                self.found.certificates.extend(
                    encoding::unbundle(der)
                        .into_iter()
                        .flat_map(Certificate::parse),
                );
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn add_key(&mut self, der: &[u8]) {
        self.found.keys.push(PrivateKey::from_der(
            encoding::definite(der)
                .as_deref()
                .map_or(der, Vec::as_slice),
        ));
    }

    /// EncryptedPrivateKeyInfo (RFC 5958, section 3).
    fn add_encrypted_key(&mut self, der: &[u8]) -> Result<()> {
        if self.wanted == Wanted::Certificates {
            self.found.keys.push(Err(NOT_READ));
            return Ok(());
        }
        let key = self
            .password
            .decrypt(at(der, &[0x30, 0x30])?, at(der, &[0x30, 0x04])?)?;
        self.add_key(&key);
        Ok(())
    }
}

/// The two lines with which OpenSSL's traditional format names its cipher (RFC 1421).
struct PemHeaders<'a> {
    cipher: &'a str,
    iv: &'a str,
    rest: Zeroizing<String>,
}

impl<'a> PemHeaders<'a> {
    fn find(text: &'a str) -> Option<Self> {
        let lower = Zeroizing::new(text.to_ascii_lowercase());
        let (start, info) = (lower.find("proc-type:")?, lower.find("dek-info:")?);
        let (cipher, after) = text.get(info + "dek-info:".len()..)?.split_once(',')?;
        let after = after.trim_start();
        let (iv, after) = after.split_at_checked(after.find(|c: char| !c.is_ascii_hexdigit())?)?;
        Some(Self {
            cipher: cipher.trim(),
            iv,
            rest: Zeroizing::new([text.get(..start)?, after].concat()),
        })
    }
}

impl From<&str> for Problem {
    fn from(text: &str) -> Self {
        Self::Other(text.into())
    }
}

const NOT_READ: piv_core::Error = piv_core::Error::InvalidInput("the key was not read");

fn damaged() -> Problem {
    "it is damaged or cut short".into()
}

/// The content of the first element with each of `tags`, one inside the other.
fn at<'a>(der: &'a [u8], tags: &[u32]) -> Result<&'a [u8]> {
    tags.iter()
        .copied()
        .try_fold(der, tlv::find)
        .ok_or_else(damaged)
}

/// A wrong password can end in right padding, but not in one whole SEQUENCE as well.
fn plausible(plain: Option<Bytes>) -> Result<Bytes> {
    let is_whole = |plain: &Bytes| {
        plain.starts_with(&[0x30, 0x80]) || tlv::strip(plain, 0x30).len() < plain.len()
    };
    plain
        .filter(is_whole)
        .and_then(|plain| encoding::definite(&plain))
        .ok_or(Problem::Password)
}
