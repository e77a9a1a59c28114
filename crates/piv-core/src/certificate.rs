//! The outline of an X.509 certificate (RFC 5280, section 4.1).
//!
//! Cards hold certificates that strict parsers refuse and clients accept: negative or long serial
//! numbers, wrong string types, unsorted names. So this only finds the fields, and judges none.

use std::ops::Range;

use crate::tlv::{Reader, Tlv};
use crate::{Error, PublicKey, Result, text};

/// A certificate as the card stores it, with its fields located.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    der: Vec<u8>,
    signed: Range<usize>,
    serial: Range<usize>,
    issuer: Range<usize>,
    validity: Range<usize>,
    subject: Range<usize>,
    spki: Range<usize>,
}

impl Certificate {
    /// Locates the fields. Bytes after the certificate are dropped.
    pub fn parse(der: &[u8]) -> Result<Self> {
        Self::locate(der).map_err(|_| Error::Malformed("certificate: it is not X.509"))
    }

    /// The whole certificate.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// The part that the issuer signed.
    pub fn signed_part(&self) -> &[u8] {
        self.field(&self.signed)
    }

    /// The serial number as a DER INTEGER.
    pub fn serial(&self) -> &[u8] {
        self.field(&self.serial)
    }

    /// The issuer's name in DER.
    pub fn issuer(&self) -> &[u8] {
        self.field(&self.issuer)
    }

    /// The subject's name in DER.
    pub fn subject(&self) -> &[u8] {
        self.field(&self.subject)
    }

    /// The SubjectPublicKeyInfo in DER.
    pub fn spki(&self) -> &[u8] {
        self.field(&self.spki)
    }

    /// The subject's key, and with it the algorithm of the slot (Part 1, Appendix C.1).
    pub fn public_key(&self) -> Result<PublicKey> {
        PublicKey::from_spki(self.spki())
    }

    /// The first and the last moment of validity, if they are well formed. One before 1970 is
    /// given as the start of that year.
    pub fn validity(&self) -> Option<(der::DateTime, der::DateTime)> {
        let mut times = children(Reader::new(self.field(&self.validity)).any().ok()?);
        Some((time(times.next()?)?, time(times.next()?)?))
    }

    /// The subject's first common name. It is the card's text: escape it before showing it.
    pub fn common_name(&self) -> Option<String> {
        common_name_in(self.subject())
    }

    /// The value of the extension whose OID has the content `oid`.
    pub fn extension(&self, oid: &[u8]) -> Option<&[u8]> {
        let after_key = self.der.get(self.spki.end..self.signed.end)?;
        let extensions = Reader::new(crate::tlv::find(after_key, 0xA3)?).any().ok()?;
        children(extensions)
            .find(|extension| crate::tlv::find(extension.value, 0x06) == Some(oid))
            .and_then(|extension| crate::tlv::find(extension.value, 0x04))
    }

    /// Whether its basic constraints make it an authority's (RFC 5280, section 4.2.1.9).
    pub fn is_authority(&self) -> bool {
        let constraints = self.extension(b"\x55\x1D\x13").unwrap_or_default();
        let flag = [0x30, 0x01]
            .into_iter()
            .try_fold(constraints, crate::tlv::find);
        flag.is_some_and(|flag| flag != [0])
    }

    /// Whether it only carries a public key, with no signature (RFC 9925).
    pub fn is_unsigned(&self) -> bool {
        let after = self.der.get(self.signed.end..).unwrap_or_default();
        after.starts_with(crate::draft::UNSIGNED)
    }

    /// How many bytes from the start cover the length, the serial number, the validity and 16
    /// bytes of the key itself. A renewed certificate differs within them.
    pub fn distinguishing_len(&self) -> usize {
        let start_of_key = || {
            let key = self.public_key().ok()?;
            // Without the first byte, which on a NIST curve only names the point's form.
            let start = key.value().get(1..17)?;
            self.spki().windows(16).position(|bytes| bytes == start)
        };
        start_of_key().map_or(self.spki.end, |offset| self.spki.start + offset + 16)
    }

    /// How many bytes from the start cover the whole public key.
    pub fn len_through_key(&self) -> usize {
        self.spki.end
    }

    fn locate(der: &[u8]) -> Result<Self> {
        let certificate = Reader::new(der).required(SEQUENCE)?;
        let mut parts = Reader::new(certificate.value);
        let signed = parts.required(SEQUENCE)?;
        let signed_end = certificate.raw.len() - parts.rest().len();
        parts.required(SEQUENCE)?;
        parts.required(0x03)?;

        let mut fields = Reader::new(signed.value);
        fields.optional(0xA0)?;
        let mut next = |tag| {
            let len = fields.required(tag)?.raw.len();
            let end = signed_end - fields.rest().len();
            Ok::<_, Error>(end - len..end)
        };
        let serial = next(0x02)?;
        next(SEQUENCE)?;
        Ok(Self {
            der: certificate.raw.to_vec(),
            signed: signed_end - signed.raw.len()..signed_end,
            serial,
            issuer: next(SEQUENCE)?,
            validity: next(SEQUENCE)?,
            subject: next(SEQUENCE)?,
            spki: next(SEQUENCE)?,
        })
    }

    fn field(&self, range: &Range<usize>) -> &[u8] {
        self.der.get(range.clone()).unwrap_or_default()
    }
}

/// The first common name in a distinguished name in DER.
pub fn common_name_in(name: &[u8]) -> Option<String> {
    let names = Reader::new(name).any().ok()?;
    children(names).flat_map(children).find_map(|attribute| {
        let mut parts = Reader::new(attribute.value);
        let is_common_name = parts.required(0x06).ok()?.value == [0x55, 0x04, 0x03];
        let value = parts.any().ok().filter(|_| is_common_name)?;
        Some(match value.tag {
            BMP_STRING => text::utf16(value.value, u16::from_be_bytes),
            UNIVERSAL_STRING => text::utf32(value.value, u32::from_be_bytes),
            _ => text::utf8_or_latin1(value.value),
        })
    })
}

const SEQUENCE: u32 = 0x30;
const UNIVERSAL_STRING: u32 = 0x1C;
const BMP_STRING: u32 = 0x1E;

fn children(parent: Tlv<'_>) -> impl Iterator<Item = Tlv<'_>> {
    Reader::new(parent.value).flatten()
}

fn time(element: Tlv<'_>) -> Option<der::DateTime> {
    match (element.tag, element.value) {
        (0x17, [b'5' | b'6', .., b'Z']) | (0x18, [b'1', b'9', b'0'..=b'6', .., b'Z']) => {
            der::DateTime::new(1970, 1, 1, 0, 0, 0).ok()
        }
        _ => Some(
            <x509_cert::time::Time as der::Decode>::from_der(element.raw)
                .ok()?
                .to_date_time(),
        ),
    }
}
