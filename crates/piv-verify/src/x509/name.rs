//! Distinguished names, compared as RFC 5280 has it in section 7.1.

use piv_core::text;
use piv_core::tlv::{self, Tlv};
use unicode_normalization::UnicodeNormalization;

use super::{dotted, elements, only, sequence};

/// A name in a form in which equal names are equal: each RDN as its sorted, prepared attributes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Name(Vec<Vec<Vec<u8>>>);

impl Name {
    pub fn parse(der: &[u8]) -> Option<Self> {
        let rdns = sequence(der)?;
        rdns.iter()
            .try_fold(Self::default(), |name, rdn| name.with(only(rdn.raw, 0x31)?))
    }

    /// This name and one more RDN, from the content of its SET.
    pub fn with(mut self, rdn: &[u8]) -> Option<Self> {
        let prepare = |attribute: &Tlv<'_>| {
            let (kind, value) = attribute_in(attribute)?;
            Some(match text_of(value) {
                Some(text) => [kind.raw, &[0], prepared(&text).as_bytes()].concat(),
                None => [kind.raw, value.raw].concat(),
            })
        };
        let mut attributes = elements(rdn)?
            .iter()
            .map(prepare)
            .collect::<Option<Vec<_>>>()?;
        attributes.sort();
        self.0.push(attributes);
        Some(self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_under(&self, base: &Self) -> bool {
        self.0.starts_with(&base.0)
    }

    /// The values of the attribute emailAddress in a name's DER.
    pub fn addresses_in(der: &[u8]) -> impl Iterator<Item = String> {
        attributes(der)
            .filter(|(kind, _)| kind.value == EMAIL_ADDRESS)
            .map(|(_, value)| text::utf8_or_latin1(value.value))
    }

    /// A name's DER for people, from its most specific part.
    pub fn describe(der: &[u8]) -> String {
        let describe = |(kind, value): (Tlv<'_>, Tlv<'_>)| {
            let label = LABELS.iter().find(|(oid, _)| *oid == kind.value);
            let label = label
                .map(|(_, label)| (*label).into())
                .or_else(|| dotted(kind.value));
            format!(
                "{}={}",
                label.unwrap_or_default(),
                text_of(value).unwrap_or_else(|| text::hex(value.value))
            )
        };
        let mut parts: Vec<_> = attributes(der).map(describe).collect();
        parts.reverse();
        parts.join(", ")
    }
}

const EMAIL_ADDRESS: &[u8] = b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x01";

const LABELS: [(&[u8], &str); 9] = [
    (b"\x55\x04\x03", "CN"),
    (b"\x55\x04\x05", "serialNumber"),
    (b"\x55\x04\x06", "C"),
    (b"\x55\x04\x07", "L"),
    (b"\x55\x04\x08", "ST"),
    (b"\x55\x04\x0A", "O"),
    (b"\x55\x04\x0B", "OU"),
    (b"\x09\x92\x26\x89\x93\xF2\x2C\x64\x01\x19", "DC"),
    (EMAIL_ADDRESS, "emailAddress"),
];

fn attributes(der: &[u8]) -> impl Iterator<Item = (Tlv<'_>, Tlv<'_>)> {
    let rdns = sequence(der).into_iter().flatten();
    rdns.flat_map(|rdn| tlv::Reader::new(rdn.value).flatten())
        .filter_map(|attribute| attribute_in(&attribute))
}

fn attribute_in<'a>(attribute: &Tlv<'a>) -> Option<(Tlv<'a>, Tlv<'a>)> {
    match sequence(attribute.raw)?[..] {
        [kind, value] if kind.tag == 0x06 => Some((kind, value)),
        _ => None,
    }
}

fn text_of(value: Tlv<'_>) -> Option<String> {
    match value.tag {
        0x0C | 0x12 | 0x13 | 0x14 | 0x16 | 0x1A => Some(text::utf8_or_latin1(value.value)),
        0x1C => Some(text::utf32(value.value, u32::from_be_bytes)),
        0x1E => Some(text::utf16(value.value, u16::from_be_bytes)),
        _ => None,
    }
}

/// RFC 4518, section 2: without invisible characters, case, compatibility forms and spare spaces.
fn prepared(text: &str) -> String {
    let is_invisible = |c: &char| {
        text::is_control(*c) && !c.is_whitespace()
            || matches!(c, '\u{AD}' | '\u{34F}' | '\u{1806}' | '\u{180B}'..='\u{180E}' | '\u{200B}'..='\u{200D}' | '\u{2060}'..='\u{206F}' | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' | '\u{FFFC}')
    };
    // The dotless i is a letter of its own, which upper case would lose.
    let fold = |c: char| -> Vec<char> {
        match c {
            'ı' => vec![c],
            _ => c.to_uppercase().flat_map(char::to_lowercase).collect(),
        }
    };
    let visible = text.chars().filter(|c| !is_invisible(c));
    let folded: String = visible.nfkc().flat_map(fold).nfkc().collect();
    folded.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(tag: u32, value: &[u8]) -> Name {
        let attribute = tlv::nest(0x30, &[b"\x06\x03\x55\x04\x03", &tlv::encode(tag, value)]);
        Name::default().with(&attribute).unwrap()
    }

    #[test]
    fn names_are_equal_by_their_letters_alone() {
        let utf16: Vec<_> = "Grosse CAFÉ"
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect();
        let plain = name(0x0C, "grosse café".as_bytes());
        for same in [
            name(0x1E, &utf16),
            name(0x14, b" Gro\xDFe   Caf\xE9 "),
            name(0x0C, "gros\u{AD}se\u{A0}ｃafe\u{301}".as_bytes()),
        ] {
            assert_eq!(same, plain);
        }
        for other in [
            name(0x0C, b"grosse cafe"),
            name(0x0C, "grossecafé".as_bytes()),
            name(0x04, "grosse café".as_bytes()),
        ] {
            assert_ne!(other, plain);
        }
        assert_ne!(name(0x0C, "ı".as_bytes()), name(0x0C, b"i"));
    }
}
