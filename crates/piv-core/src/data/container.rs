//! The container around a certificate (Part 1, Appendix A, Table 10).

use std::io::Read;

use flate2::bufread::{GzDecoder, GzEncoder, ZlibDecoder};

use crate::{Certificate, Error, MAX_OBJECT_LEN, Result, tlv};

/// The certificate in a container, inflated if need be. `None` if the container is empty.
pub fn decode(content: &[u8]) -> Result<Option<Certificate>> {
    let Some(stored) = stored(content)? else {
        return Ok(None);
    };
    let mut der = Vec::new();
    inflater(stored)
        .take(MAX_OBJECT_LEN as u64 + 1)
        .read_to_end(&mut der)
        .map_err(|_| Error::Malformed("certificate: it does not inflate"))?;
    if der.len() > MAX_OBJECT_LEN {
        return Err(Error::TooLarge {
            what: "an inflated certificate",
            limit: MAX_OBJECT_LEN,
        });
    }
    Certificate::parse(&der).map(Some)
}

/// Whether a container has nothing in it that anybody could miss.
pub fn is_blank(content: &[u8]) -> bool {
    tlv::Reader::new(content)
        .all(|element| element.is_ok_and(|e| e.value.is_empty() || e.tag == 0x71))
}

/// A container with an uncompressed certificate.
pub fn encode(certificate: &Certificate) -> Vec<u8> {
    let mut content = tlv::encode(0x70, certificate.der());
    content.extend([0x71, 0x01, 0x00, 0xFE, 0x00]);
    content
}

/// A container with a certificate compressed by gzip.
pub fn encode_compressed(certificate: &Certificate) -> Result<Vec<u8>> {
    let mut compressed = Vec::new();
    GzEncoder::new(certificate.der(), flate2::Compression::best())
        .read_to_end(&mut compressed)
        .map_err(|_| Error::Malformed("certificate: it does not compress"))?;
    Ok([
        &tlv::encode(0x70, &compressed)[..],
        &[0x71, 0x01, 0x01, 0xFE, 0x00],
    ]
    .concat())
}

/// How many bytes from the start of a container yield the
/// [distinguishing part](Certificate::distinguishing_len) of its certificate.
pub fn distinguishing_len(content: &[u8]) -> Result<usize> {
    len_yielding(content, Certificate::distinguishing_len)
}

/// How many bytes from the start of a container yield its certificate's whole public key.
pub fn len_through_key(content: &[u8]) -> Result<usize> {
    len_yielding(content, Certificate::len_through_key)
}

fn len_yielding(content: &[u8], part: fn(&Certificate) -> usize) -> Result<usize> {
    const EMPTY: Error = Error::Malformed("certificate: the container is empty");
    let wanted = part(&decode(content)?.ok_or(EMPTY)?);
    let Some(element) = tlv::Reader::new(content).optional(0x70)? else {
        return Ok(content.len());
    };
    let stored = element.value;
    let suffices = |len: usize| {
        let start = stored.get(..len).unwrap_or(stored);
        let is_complete = inflater(start).read_exact(&mut vec![0; wanted]).is_ok();
        len > MAGIC_LEN && is_complete
    };
    let lengths: Vec<_> = (0..stored.len()).collect();
    let header_len = element.raw.len() - stored.len();
    Ok(header_len + lengths.partition_point(|len| !suffices(*len)))
}

const MAGIC_LEN: usize = 4;

fn stored(content: &[u8]) -> Result<Option<&[u8]>> {
    // Pico leaves the container out.
    if content.starts_with(&[0x30, 0x82]) {
        return Ok(Some(content));
    }
    for element in tlv::Reader::new(content) {
        let element = element?;
        if element.tag == 0x70 {
            return Ok(Some(element.value).filter(|value| !value.is_empty()));
        }
    }
    Ok(None)
}

/// CertInfo is 01, 80, missing or wrong on real cards, so the first bytes decide.
fn inflater(stored: &[u8]) -> Box<dyn Read + '_> {
    match stored {
        [0x1F, 0x8B, ..] => Box::new(GzDecoder::new(stored)),
        // Net iD: a marker and the inflated length, then zlib.
        [0x01, 0x00, _, _, zlib @ ..] => Box::new(ZlibDecoder::new(zlib)),
        [0x78, ..] => Box::new(ZlibDecoder::new(stored)),
        _ => Box::new(stored),
    }
}
