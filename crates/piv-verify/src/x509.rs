//! The parts that certificates, CRLs and OCSP responses share (RFC 5280).
//!
//! Only what a check needs is decoded. Whatever is malformed is `None`, and fails that check.

mod general_name;
mod name;
mod signed;

pub(crate) use general_name::GeneralName;
pub(crate) use name::Name;
pub(crate) use signed::Signed;

use der::{DateTime, Decode};
use piv_core::Certificate;
use piv_core::tlv::{self, Reader, Tlv};

pub(crate) struct Extension<'a> {
    pub oid: &'a [u8],
    pub is_critical: bool,
    pub value: &'a [u8],
}

/// The content of an OID under id-ce, 2.5.29.
pub(crate) const fn id_ce(number: u8) -> [u8; 3] {
    [0x55, 0x1D, number]
}

/// The elements of `content`, if all are whole.
pub(crate) fn elements(content: &[u8]) -> Option<Vec<Tlv<'_>>> {
    Reader::new(content).map(Result::ok).collect()
}

/// The elements of the SEQUENCE that `der` is.
pub(crate) fn sequence(der: &[u8]) -> Option<Vec<Tlv<'_>>> {
    elements(only(der, 0x30)?)
}

/// The content of the one element that `der` is.
pub(crate) fn only(der: &[u8], tag: u32) -> Option<&[u8]> {
    let element = Reader::new(der).required(tag).ok()?;
    (element.raw.len() == der.len()).then_some(element.value)
}

/// The content of the element with `tag` among `fields`.
pub(crate) fn field<'a>(fields: &[Tlv<'a>], tag: u32) -> Option<&'a [u8]> {
    fields
        .iter()
        .find(|field| field.tag == tag)
        .map(|field| field.value)
}

/// From an Extensions SEQUENCE, or from nothing.
pub(crate) fn extensions(der: Option<&[u8]>) -> Option<Vec<Extension<'_>>> {
    let all = der.map_or(Some(Vec::new()), sequence)?;
    all.into_iter()
        .map(|extension| {
            let mut fields = Reader::new(only(extension.raw, 0x30)?);
            Some(Extension {
                oid: fields.required(0x06).ok()?.value,
                is_critical: fields
                    .optional(0x01)
                    .ok()?
                    .is_some_and(|flag| flag.value != [0]),
                value: fields.required(0x04).ok()?.value,
            })
        })
        .collect()
}

/// The content of an INTEGER that counts something. A large one is as good as no limit.
pub(crate) fn count(content: &[u8]) -> Option<usize> {
    let digits = content
        .first()
        .filter(|first| **first < 0x80)
        .and(Some(content))?;
    Some(digits.iter().fold(0, |count: usize, digit| {
        count
            .saturating_mul(256)
            .saturating_add(usize::from(*digit))
    }))
}

/// The content of a serial number's INTEGER, without the zeros that some issuers put before it.
pub(crate) fn serial(mut content: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = content
        && matches!(rest, [0..0x80, ..])
    {
        content = rest;
    }
    content
}

pub(crate) fn serial_of(certificate: &Certificate) -> &[u8] {
    serial(tlv::strip(certificate.serial(), 0x02))
}

pub(crate) fn time(element: Tlv<'_>) -> Option<DateTime> {
    let strict = |der: &[u8]| Some(x509_cert::time::Time::from_der(der).ok()?.to_date_time());
    // OCSP responders add fractions of a second.
    strict(element.raw).or_else(|| {
        let (seconds, [b'.', .., b'Z']) = element.value.split_at_checked(14)? else {
            return None;
        };
        strict(&tlv::nest(element.tag, &[seconds, b"Z"]))
    })
}

/// The content of an OID in dotted form.
pub(crate) fn dotted(oid: &[u8]) -> Option<String> {
    let mut arcs = oid.split_inclusive(|byte| *byte < 0x80).map(|digits| {
        let is_whole = digits.last()? < &0x80 && digits.first() != Some(&0x80);
        let add = |arc: u128, digit: &u8| Some(arc.checked_mul(128)? | u128::from(digit & 0x7F));
        digits.iter().try_fold(0, add).filter(|_| is_whole)
    });
    let first = arcs.next()??;
    let top = (first / 40).min(2);
    arcs.try_fold(format!("{top}.{}", first - 40 * top), |text, arc| {
        Some(format!("{text}.{}", arc?))
    })
}
