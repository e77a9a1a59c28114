use crate::{Error, Finger, Result, tlv};

/// The Biometric Information Templates Group Template (Part 1, section 3.3.6).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BitGroup {
    /// The fingers enrolled for on-card comparison.
    pub fingers: Vec<FingerTemplate>,
}

/// What a card asks of the minutiae for one finger.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FingerTemplate {
    /// The key reference to verify.
    pub reference: Finger,
    /// Which finger it is, as an ISO/IEC 19785-3 biometric subtype.
    pub subtype: Option<u8>,
    /// The fewest and the most minutiae.
    pub minutiae: Option<(u8, u8)>,
    /// The order of the minutiae; 0 for any.
    pub order: Option<u8>,
}

impl BitGroup {
    /// Parses the content of tag 7F61.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let mut elements = tlv::Reader::new(content);
        let count = elements.required(0x02)?.value;
        let fingers = elements.map(|element| FingerTemplate::parse(element?));
        let fingers = fingers.collect::<Result<Vec<_>>>()?;
        match *count {
            [count] if usize::from(count) == fingers.len() => Ok(Self { fingers }),
            _ => Err(MALFORMED),
        }
    }
}

impl FingerTemplate {
    fn parse(element: tlv::Tlv<'_>) -> Result<Self> {
        let at = |path: &[u32]| path.iter().copied().try_fold(element.value, tlv::find);
        Ok(Self {
            reference: match (element.tag, at(&[0x83])) {
                (0x7F60, Some([0x96])) => Finger::Primary,
                (0x7F60, Some([0x97])) => Finger::Secondary,
                _ => return Err(MALFORMED),
            },
            subtype: at(&[0xA1, 0x82]).and_then(<[u8]>::first).copied(),
            minutiae: match at(&[0xA1, 0xB1, 0x81]) {
                Some(&[fewest, most]) => Some((fewest, most)),
                _ => None,
            },
            order: at(&[0xA1, 0xB1, 0x82]).and_then(<[u8]>::first).copied(),
        })
    }
}

const MALFORMED: Error = Error::Malformed("BIT Group Template");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_a_finger_and_checks_the_count() {
        let finger = hex::decode("7F6018830197A11381010882010987020101B10781020A3C820100").unwrap();
        let group = BitGroup::parse(&[&[2, 1, 1], &finger[..]].concat()).unwrap();
        let expected = FingerTemplate {
            reference: Finger::Secondary,
            subtype: Some(9),
            minutiae: Some((10, 60)),
            order: Some(0),
        };
        assert_eq!(group.fingers, [expected]);
        assert_eq!(
            BitGroup::parse(&[&[2, 1, 2], &finger[..]].concat()),
            Err(MALFORMED)
        );
    }
}
