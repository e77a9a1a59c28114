use std::fmt;

use crate::{Error, Result, text};

/// A Federal Agency Smart Credential Number, as stored: 40 characters of five bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fascn(pub [u8; 25]);

/// The fields of a [`Fascn`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "named as in the standard")]
pub struct FascnFields {
    pub agency: u64,
    pub system: u64,
    pub credential: u64,
    pub series: u64,
    pub issue: u64,
    pub person: u64,
    pub organization_category: u64,
    pub organization: u64,
    pub association: u64,
}

impl Fascn {
    /// What a card that no federal agency issued holds: nines for agency, system and credential.
    pub const NON_FEDERAL: Self = Self([
        0xD4, 0xE7, 0x39, 0xDA, 0x73, 0x9C, 0xED, 0x39, 0xCE, 0x73, 0x9D, 0x83, 0x68, 0x58, 0x21,
        0x08, 0x42, 0x10, 0x84, 0x21, 0xC8, 0x42, 0x10, 0xC3, 0xEB,
    ]);

    /// Whether it names a card: it is not zero, and its agency is not 9999.
    pub fn is_federal(&self) -> bool {
        self.0 != [0; 25] && !matches!(self.0, [0xD4, 0xE7, 0x39, 0x80..=0xFF, ..])
    }

    /// The fields, if every parity bit, separator and the check character is right.
    pub fn decode(&self) -> Result<FascnFields> {
        let characters = self.characters()?;
        if characters.iter().fold(0, |check, c| check ^ c) != 0 {
            return Err(Error::Malformed("FASC-N: its check character is wrong"));
        }
        let mut rest = characters.into_iter();
        let mut field = |before: Option<u8>, digits: usize| {
            if before.is_some_and(|mark| rest.next() != Some(mark)) {
                return Err(LAYOUT);
            }
            rest.by_ref().take(digits).try_fold(0, |number, c| match c {
                0..=9 => Ok(number * 10 + u64::from(c)),
                _ => Err(LAYOUT),
            })
        };
        let fields = FascnFields {
            agency: field(Some(START), 4)?,
            system: field(Some(SEPARATOR), 4)?,
            credential: field(Some(SEPARATOR), 6)?,
            series: field(Some(SEPARATOR), 1)?,
            issue: field(Some(SEPARATOR), 1)?,
            person: field(Some(SEPARATOR), 10)?,
            organization_category: field(None, 1)?,
            organization: field(None, 4)?,
            association: field(None, 1)?,
        };
        field(Some(END), 0).map(|_| fields)
    }

    /// Each character is four bits, lowest first, and a bit of odd parity.
    fn characters(&self) -> Result<Vec<u8>> {
        let bits = self
            .0
            .iter()
            .flat_map(|b| (0..8).rev().map(move |i| b >> i & 1));
        let bits: Vec<_> = bits.collect();
        let character = |&[a, b, c, d, parity]: &[u8; 5]| match a ^ b ^ c ^ d ^ parity {
            1 => Ok(a | b << 1 | c << 2 | d << 3),
            _ => Err(Error::Malformed("FASC-N: a parity bit is wrong")),
        };
        bits.as_chunks().0.iter().map(character).collect()
    }
}

/// Agency, system and credential number, which identify the card; or hex if it does not decode.
impl fmt::Display for Fascn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.decode() {
            Ok(n) => write!(f, "{:04}-{:04}-{:06}", n.agency, n.system, n.credential),
            Err(_) => f.write_str(&text::hex(&self.0)),
        }
    }
}

const START: u8 = 0xB;
const SEPARATOR: u8 = 0xD;
const END: u8 = 0xF;
const LAYOUT: Error = Error::Malformed("FASC-N: its fields are out of place");

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> Fascn {
        let bytes = hex::decode("D650185B3CCE6D9C905325A1625A10AA09C4378486501843EB").unwrap();
        Fascn(bytes.try_into().unwrap())
    }

    #[test]
    fn decodes_every_field() {
        let expected = FascnFields {
            agency: 3201,
            system: 3733,
            credential: 334894,
            series: 1,
            issue: 4,
            person: 1152472674,
            organization_category: 1,
            organization: 3201,
            association: 1,
        };
        assert_eq!(example().decode(), Ok(expected));
        assert!(example().is_federal());
    }

    #[test]
    fn the_non_federal_number_is_all_nines() {
        assert_eq!(Fascn::NON_FEDERAL.to_string(), "9999-9999-999999");
        assert!(!Fascn::NON_FEDERAL.is_federal());
    }

    #[test]
    fn every_flipped_bit_is_noticed() {
        for bit in 0..200 {
            let mut fascn = example();
            fascn.0[bit / 8] ^= 1 << (bit % 8);
            assert!(fascn.decode().is_err());
        }
    }
}
