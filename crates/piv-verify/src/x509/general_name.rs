//! The forms that a name can take, and their subtrees (RFC 5280, sections 4.2.1.6 and 4.2.1.10).

use std::fmt;

use piv_core::tlv::{self, Tlv};

use super::{Name, elements};

/// Text is in lower case, but for the local part of a mail address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum GeneralName {
    Mail(String),
    Dns(String),
    Directory(Name),
    Uri(String),
    Ip(Vec<u8>),
    /// Its tag, with the OID of an otherName; and its content.
    Other(Vec<u8>, Vec<u8>),
}

impl GeneralName {
    pub fn parse(element: Tlv<'_>) -> Option<Self> {
        let text = || piv_core::text::utf8_or_latin1(element.value);
        Some(match element.tag {
            0x81 => Self::mail(&text()),
            0x82 => Self::Dns(text().to_ascii_lowercase()),
            0xA4 => Self::Directory(Name::parse(element.value)?),
            0x86 => Self::uri(&text()),
            0x87 => Self::Ip(element.value.to_vec()),
            0xA0 => Self::Other(
                [&[0], tlv::find(element.value, 0x06)?].concat(),
                element.value.to_vec(),
            ),
            tag @ (0xA3 | 0xA5 | 0x88) => Self::Other(vec![tag as u8], element.value.to_vec()),
            _ => return None,
        })
    }

    /// From the content of a GeneralNames.
    pub fn parse_all(content: &[u8]) -> Option<Vec<Self>> {
        elements(content)?.into_iter().map(Self::parse).collect()
    }

    pub fn mail(address: &str) -> Self {
        Self::Mail(match address.rsplit_once('@') {
            Some((user, host)) => format!("{user}@{}", host.to_ascii_lowercase()),
            None => address.to_ascii_lowercase(),
        })
    }

    /// The path of a web address is the only part whose case counts (RFC 5280, section 7.4).
    fn uri(text: &str) -> Self {
        let lower = text.to_ascii_lowercase();
        let path = lower
            .match_indices('/')
            .nth(2)
            .filter(|_| lower.starts_with("http"));
        let parts =
            path.and_then(|(start, _)| Some([lower.get(..start)?, text.get(start..)?].concat()));
        Self::Uri(parts.unwrap_or(lower))
    }

    pub fn has_form_of(&self, base: &Self) -> bool {
        match (self, base) {
            (Self::Other(own, _), Self::Other(other, _)) => own == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(base),
        }
    }

    /// For a base of the same form. `None` if that cannot be told.
    pub fn is_under(&self, base: &Self) -> Option<bool> {
        Some(match (self, base) {
            (Self::Directory(name), Self::Directory(base)) => name.is_under(base),
            (Self::Mail(address), Self::Mail(base)) if base.contains('@') => address == base,
            (Self::Mail(address), Self::Mail(base)) => {
                is_host_in(address.rsplit_once('@')?.1, base)
            }
            (Self::Dns(host), Self::Dns(base)) => {
                is_host_in(host, base) || is_host_in(host, &format!(".{base}"))
            }
            (Self::Uri(uri), Self::Uri(base)) => is_host_in(host_of(uri)?, base),
            (Self::Ip(address), Self::Ip(base)) => {
                let (network, mask) = base.split_at_checked(base.len() / 2)?;
                let mut bytes = address.iter().zip(network).zip(mask);
                address.len() == mask.len()
                    && bytes.all(|((own, other), mask)| own & mask == other & mask)
            }
            _ => return None,
        })
    }
}

impl fmt::Display for GeneralName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mail(text) | Self::Dns(text) | Self::Uri(text) => write!(f, "the name {text}"),
            Self::Directory(_) => f.write_str("the directory name"),
            Self::Ip(_) => f.write_str("the IP address"),
            Self::Other(..) => f.write_str("an alternative name"),
        }
    }
}

/// A base with a leading dot stands for the hosts below it, and any other for one host.
fn is_host_in(host: &str, base: &str) -> bool {
    let host = host.trim_end_matches('.');
    match base.starts_with('.') || base.is_empty() {
        true => host.ends_with(base.trim_end_matches('.')),
        false => host == base.trim_end_matches('.'),
    }
}

fn host_of(uri: &str) -> Option<&str> {
    let authority = uri
        .split_once(':')?
        .1
        .strip_prefix("//")?
        .split(['/', '?', '#'])
        .next()?;
    let host = authority.rsplit('@').next()?.split(':').next()?;
    let is_domain = host.contains(|c: char| c.is_ascii_alphabetic()) && !host.contains(['[', '%']);
    is_domain.then_some(host)
}
