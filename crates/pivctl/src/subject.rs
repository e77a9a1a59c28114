//! A distinguished name as people type it. What could mean two things is refused.

use std::str::FromStr;

use der::oid::ObjectIdentifier;
use piv_core::{text, tlv};

/// A distinguished name in DER.
#[derive(Clone)]
pub struct Subject(pub Vec<u8>);

impl Subject {
    pub fn of_new_key() -> Self {
        Self(tlv::encode(
            0x30,
            &tlv::encode(0x31, &encode("CN", "PIV key").unwrap_or_default()),
        ))
    }

    pub fn common_name(&self) -> Option<String> {
        piv_core::common_name_in(&self.0)
    }
}

impl FromStr for Subject {
    type Err = String;

    /// As RFC 4514 or OpenSSL writes a name, or a common name alone.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let rdns = match text.strip_prefix('/') {
            None if !text.contains('=') => vec![tlv::encode(0x31, &encode("CN", text)?)],
            Some(rest) => split(rest.strip_suffix('/').unwrap_or(rest), |c, _| c == '/')
                .into_iter()
                .map(rdn)
                .collect::<Result<_, _>>()?,
            None => {
                let parts = split(text, |c, rest| {
                    c == ',' || c == ';' && starts_attribute(rest)
                });
                parts.into_iter().rev().map(rdn).collect::<Result<_, _>>()?
            }
        };
        Ok(Self(tlv::encode(0x30, &rdns.concat())))
    }
}

const FORM: &str = r"write it as CN=Name,O=Organisation, with \, for a comma in a value";

fn rdn(text: &str) -> Result<Vec<u8>, String> {
    let parts = split(text, |c, rest| c == '+' && starts_attribute(rest));
    let mut attributes = parts
        .into_iter()
        .map(attribute)
        .collect::<Result<Vec<_>, _>>()?;
    attributes.sort();
    Ok(tlv::encode(0x31, &attributes.concat()))
}

fn attribute(text: &str) -> Result<Vec<u8>, String> {
    let (kind, value) = text.split_once('=').ok_or(FORM)?;
    let (kind, value) = (kind.trim(), value.trim());
    if split(value, |c, rest| " /,".contains(c) && starts_attribute(rest)).len() > 1 {
        return Err(format!("{kind} seems to hold another attribute; {FORM}"));
    }
    // RFC 4514, section 2.4.
    let der = value
        .strip_prefix('#')
        .and_then(|digits| hex::decode(digits).ok());
    match der.filter(|der| {
        [0x0C, 0x13, 0x16, 0x1E]
            .iter()
            .any(|tag| tlv::strip(der, *tag).len() < der.len())
    }) {
        Some(der) => Ok(tlv::nest(
            0x30,
            &[
                &tlv::encode(0x06, oid_of(kind).ok_or(FORM)?.as_bytes()),
                &der,
            ],
        )),
        None => encode(
            kind,
            &unescape(value)
                .ok_or(r"a quotation mark or a backslash in a value needs a backslash before it")?,
        ),
    }
}

fn encode(kind: &str, value: &str) -> Result<Vec<u8>, String> {
    let oid = oid_of(kind).ok_or_else(|| format!("{kind} is no known attribute; {FORM}"))?;
    let is_printable = value
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || " '()+,-./:=?".contains(c));
    let (tag, fits, rule) = match oid.to_string().as_str() {
        "2.5.4.6" => (
            0x13,
            value.len() == 2 && value.bytes().all(|c| c.is_ascii_alphabetic()),
            "two letters",
        ),
        "2.5.4.5" | "2.5.4.46" => (0x13, is_printable, "plain letters, digits and punctuation"),
        "1.2.840.113549.1.9.1" | "0.9.2342.19200300.100.1.25" => (0x16, value.is_ascii(), "ASCII"),
        _ => (0x0C, true, "some text, without control characters"),
    };
    match fits && !value.is_empty() && !value.contains(text::is_control) {
        true => Ok(tlv::nest(
            0x30,
            &[
                &tlv::encode(0x06, oid.as_bytes()),
                &tlv::encode(tag, value.as_bytes()),
            ],
        )),
        false => Err(format!("{kind} takes {rule}")),
    }
}

fn oid_of(kind: &str) -> Option<ObjectIdentifier> {
    let kind = kind.to_ascii_lowercase();
    let name = match kind.as_str() {
        "e" | "email" | "emailaddress" => "1.2.840.113549.1.9.1",
        "g" | "gn" => "givenName",
        "s" => "st",
        "t" => "title",
        other => other.trim_start_matches("oid."),
    };
    der::oid::db::DB
        .by_name(name)
        .copied()
        .or_else(|| name.parse().ok())
}

fn starts_attribute(text: &str) -> bool {
    text.split_once('=')
        .is_some_and(|(kind, _)| oid_of(kind.trim()).is_some())
}

/// At each character that `separates` from the rest, unless it is quoted or escaped.
fn split(text: &str, separates: impl Fn(char, &str) -> bool) -> Vec<&str> {
    let (mut parts, mut start, mut is_quoted, mut is_escaped) = (Vec::new(), 0, false, false);
    for (index, c) in text.char_indices() {
        let end = index + c.len_utf8();
        if !is_escaped && !is_quoted && separates(c, text.get(end..).unwrap_or_default()) {
            parts.extend(text.get(start..index));
            start = end;
        }
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
    }
    parts.extend(text.get(start..));
    parts
}

fn unescape(value: &str) -> Option<String> {
    let unquoted = value
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    let (mut rest, mut bytes) = (unquoted.unwrap_or(value).as_bytes(), Vec::new());
    while let Some(byte) = rest.split_off_first() {
        match (byte, rest) {
            (b'\\', [c, ..]) if br#" ,+"\<>;#=/"#.contains(c) => {
                bytes.extend(rest.split_off_first())
            }
            (b'\\', _) => bytes.extend(hex::decode(rest.split_off(..2)?).ok()?),
            // One that has no partner.
            (b'"', _) if rest.contains(&b'"') == bytes.contains(&b'"') => return None,
            _ => bytes.push(*byte),
        }
    }
    String::from_utf8(bytes).ok()
}

#[cfg(test)]
mod tests {
    use der::Decode;

    use super::*;

    fn understood(text: &str) -> Option<String> {
        let Subject(der) = text.parse().ok()?;
        Some(x509_cert::name::Name::from_der(&der).unwrap().to_string())
    }

    #[test]
    fn every_way_of_writing_a_name_gives_the_same() {
        for text in [
            r"CN=Token\, spare,O=Example",
            r"cn = Token\2C spare; o=Example",
            "CN=\"Token, spare\", O=Example",
            "/O=Example/CN=Token, spare/",
        ] {
            assert_eq!(
                understood(text).unwrap(),
                r"CN=Token\, spare,O=Example",
                "{text}"
            );
        }
        for (text, name) in [
            ("Zoë, spare", r"CN=Zoë\, spare"),
            ("CN=C++ #1", r"CN=C\+\+ #1"),
            ("CN=#1234", r"CN=\#1234"),
            ("CN=a+OU=b,S=c", "CN=a+OU=b,ST=c"),
            ("/CN=Bo \"B\" Li", r#"CN=Bo \"B\" Li"#),
        ] {
            assert_eq!(understood(text).unwrap(), name);
        }
    }

    #[test]
    fn what_could_become_another_name_is_refused() {
        for text in [
            "",
            "XX=1",
            "CN=a,b",
            "CN=",
            "C=USA",
            "CN=a/O=b",
            "CN=a O=b",
            "/CN=a,O=b",
            "/CN=a/b",
            r"CN=CORP\adam",
            "CN=\"a",
            "E=é@a",
            "a\nb",
        ] {
            assert_eq!(understood(text), None, "{text}");
        }
    }
}
