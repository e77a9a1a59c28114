use crate::{text, tlv};

/// The answer to SELECT (Part 2, Table 3). Cards vary so much here that nothing is required.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ApplicationProperties {
    /// The answer as the card gave it.
    pub raw: Vec<u8>,
    /// The application's label.
    pub label: Option<String>,
    /// The algorithm identifiers that the card announces. It may have more.
    pub algorithms: Vec<u8>,
    /// The longest extended APDU that the card takes, if it names one.
    pub max_command_len: Option<usize>,
}

impl ApplicationProperties {
    /// Takes what is well formed from an answer.
    pub fn parse(answer: &[u8]) -> Self {
        let template = tlv::find(answer, 0x61).unwrap_or_default();
        let algorithms = tlv::Reader::new(tlv::find(template, 0xAC).unwrap_or_default());
        let limits = tlv::find(answer, 0x7F66).unwrap_or_default();
        Self {
            raw: answer.to_vec(),
            label: tlv::find(template, 0x50).map(text::utf8_or_latin1),
            algorithms: algorithms
                .flatten()
                .filter(|element| element.tag == 0x80)
                .filter_map(|element| element.value.first().copied())
                .collect(),
            max_command_len: match tlv::find(limits, 0x02).map(tlv::trim_zeros) {
                Some(&[high, low]) => Some(usize::from(u16::from_be_bytes([high, low]))),
                _ => None,
            },
        }
    }

    /// Whether the card announces a secure messaging suite.
    pub fn offers_secure_messaging(&self) -> bool {
        crate::secure_messaging::Suite::announced(&self.algorithms).is_some()
    }
}
