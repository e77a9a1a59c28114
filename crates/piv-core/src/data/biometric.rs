use std::fmt;

use super::{Elements, Fascn};
use crate::{Bytes, Error, Result, text};

/// Fingerprints, a face or irises in their CBEFF wrapper (SP 800-76-2, section 9).
/// The record is wiped on drop and never printed.
#[derive(Clone)]
#[non_exhaustive]
pub struct Biometric {
    /// Who defines the record's format, and the format.
    pub format: (u16, u16),
    /// 0x08 for fingerprints, 0x02 for a face, 0x10 for irises.
    pub biometric_type: u32,
    /// When the sample was taken.
    pub created: BiometricTime,
    /// The start of validity.
    pub valid_from: BiometricTime,
    /// The end of validity.
    pub valid_until: BiometricTime,
    /// 0 to 100; -1 if it could not be computed, -2 if it is not supported.
    pub quality: i8,
    /// Who made it.
    pub creator: String,
    /// The FASC-N of the card that it was made for.
    pub fascn: Fascn,
    /// The CMS signature.
    pub signature: Vec<u8>,
    header_and_record: Bytes,
}

/// A time in a CBEFF header, as stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BiometricTime([u8; 8]);

/// The newest image in a facial record (INCITS 385).
#[non_exhaustive]
pub struct FacialImage<'a> {
    /// The format of `file`.
    pub format: ImageFormat,
    /// The image file.
    pub file: &'a [u8],
}

/// The format of a facial image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ImageFormat {
    /// JPEG.
    Jpeg,
    /// JPEG 2000.
    Jpeg2000,
}

impl Biometric {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        const WHAT: &str = "biometric: its CBEFF header does not fit its contents";
        let whole = Elements::parse(content, WHAT)?.required(0xBC)?;
        Self::from_cbeff(whole).ok_or(Error::Malformed(WHAT))
    }

    /// What the signature covers: the header and the record.
    pub fn signed_bytes(&self) -> &[u8] {
        &self.header_and_record
    }

    /// The record: INCITS 378 for fingerprints, INCITS 385 for a face, ISO/IEC 19794-6 for irises.
    pub fn record(&self) -> &[u8] {
        self.header_and_record.get(HEADER_LEN..).unwrap_or_default()
    }

    /// The image in a facial record.
    pub fn facial_image(&self) -> Result<FacialImage<'_>> {
        let image = || {
            let block = self.record().strip_prefix(b"FAC\0")?.get(10..)?;
            let block = block.get(..u32::from_be_bytes(at(block, 0)?) as usize)?;
            let feature_points = usize::from(u16::from_be_bytes(at(block, 4)?));
            let image_information = block.get(20 + 8 * feature_points..)?;
            let format = match image_information.get(1)? {
                0 => ImageFormat::Jpeg,
                1 => ImageFormat::Jpeg2000,
                _ => return None,
            };
            let file = image_information.get(12..)?;
            Some(FacialImage { format, file })
        };
        image().ok_or(Error::Malformed("facial image record"))
    }

    fn from_cbeff(whole: &[u8]) -> Option<Self> {
        let number = |offset| at(whole, offset).map(u16::from_be_bytes);
        let time = |offset| at(whole, offset).map(BiometricTime);
        let record_len = u32::from_be_bytes(at(whole, 2)?) as usize;
        let (signed, rest) = whole.split_at_checked(record_len.checked_add(HEADER_LEN)?)?;
        let creator = whole.get(41..59)?.split(|byte| *byte == 0).next()?;
        Some(Self {
            format: (number(8)?, number(10)?),
            biometric_type: u32::from_be_bytes(at(whole, 36)?) >> 8,
            created: time(12)?,
            valid_from: time(20)?,
            valid_until: time(28)?,
            quality: i8::from_be_bytes(at(whole, 40)?),
            creator: text::utf8_or_latin1(creator),
            fascn: Fascn(at(whole, 59)?),
            signature: rest.get(..number(6)?.into())?.to_vec(),
            header_and_record: Bytes::new(signed.to_vec()),
        })
    }
}

impl BiometricTime {
    /// The moment in UTC, if it is one.
    pub fn to_date_time(self) -> Option<der::DateTime> {
        let [century, year, month, day, hour, minute, second, _] = self.0;
        let year = 100 * u16::from(century) + u16::from(year);
        der::DateTime::new(year, month, day, hour, minute, second).ok()
    }
}

impl fmt::Debug for Biometric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Biometric")
            .field("biometric_type", &self.biometric_type)
            .finish_non_exhaustive()
    }
}

const HEADER_LEN: usize = 88;

fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
