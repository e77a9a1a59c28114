//! Alternative names and usages (RFC 5280, section 4.2.1), from the command line and for people.

use std::net::IpAddr;
use std::str::FromStr;

use clap::Args;
use der::oid::ObjectIdentifier;
use piv_core::{Certificate, text, tlv};

#[derive(Args, Default)]
pub struct Extensions {
    /// An alternative name, whose type is email, dns, upn, uri or ip
    #[arg(long, value_name = "TYPE:VALUE")]
    san: Vec<AlternativeName>,
    /// What the key may do, such as digitalSignature or keyEncipherment
    #[arg(long, value_name = "USAGE", value_delimiter = ',', value_parser = parse_usage)]
    key_usage: Vec<u16>,
    /// What it is for, such as clientAuth, emailProtection, smartcardLogon or an OID
    #[arg(long, alias = "eku", value_name = "PURPOSE", value_delimiter = ',', value_parser = parse_purpose)]
    extended_key_usage: Vec<ObjectIdentifier>,
}

/// A GeneralName in DER.
#[derive(Clone)]
struct AlternativeName(Vec<u8>);

impl Extensions {
    /// Each Extension, one after the other.
    pub fn encode(&self) -> Vec<u8> {
        self.encode_over(None)
    }

    /// The same for a renewal, which keeps each kind that is not given anew.
    pub fn encode_over(&self, earlier: Option<&Certificate>) -> Vec<u8> {
        let kept = |oid| Some(earlier?.extension(oid)?.to_vec());
        let extension = |oid, flag: &[u8], value: Vec<u8>| {
            tlv::nest(
                0x30,
                &[&tlv::encode(0x06, oid), flag, &tlv::encode(0x04, &value)],
            )
        };
        let mut all = Vec::new();
        if !self.key_usage.is_empty() {
            let bits = self.key_usage.iter().fold(0, |all, bit| all | bit);
            let (bytes, unused) = (bits.to_be_bytes(), bits.trailing_zeros() as u8);
            let used = bytes.strip_suffix(&[0]).unwrap_or(&bytes);
            all.extend(extension(
                KEY_USAGE,
                b"\x01\x01\xFF",
                tlv::nest(0x03, &[&[unused % 8], used]),
            ));
        } else if let Some(value) = kept(KEY_USAGE) {
            all.extend(extension(KEY_USAGE, b"\x01\x01\xFF", value));
        }
        let purposes: Vec<_> = self
            .extended_key_usage
            .iter()
            .flat_map(|oid| tlv::encode(0x06, oid.as_bytes()))
            .collect();
        let names = self.san.iter().flat_map(|name| name.0.clone()).collect();
        for (oid, list) in [(EXTENDED_KEY_USAGE, purposes), (ALTERNATIVE_NAMES, names)] {
            if !list.is_empty() {
                all.extend(extension(oid, &[], tlv::encode(0x30, &list)));
            } else if let Some(value) = kept(oid) {
                all.extend(extension(oid, &[], value));
            }
        }
        all
    }
}

impl FromStr for AlternativeName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str =
            "write email:, dns:, upn:, uri: or ip: and one value; repeat --san for more";
        let (kind, value) = text.split_once(':').ok_or(FORM)?;
        let (value, lower) = (value.trim(), value.to_ascii_lowercase().replace(' ', ""));
        if ["email", "dns", "upn", "uri", "ip"]
            .iter()
            .any(|kind| lower.contains(&format!(",{kind}:")))
        {
            return Err(FORM);
        }
        let is_plain = |text: &str| !text.is_empty() && text.bytes().all(|c| c.is_ascii_graphic());
        let user = value.split_once('@').filter(|(user, host)| {
            !user.is_empty() && !user.contains([':', ',', '<']) && is_host(host)
        });
        let (tag, fits, rule) = match kind.trim().to_ascii_lowercase().as_str() {
            "email" => (
                0x81,
                user.is_some() && is_plain(value),
                "a mail address is name@example.org, in ASCII",
            ),
            "dns" => (
                0x82,
                is_host(value.strip_prefix("*.").unwrap_or(value))
                    && value.parse::<IpAddr>().is_err(),
                "a DNS name has letters, digits, hyphens and dots; write other letters in the form xn--",
            ),
            "uri" => (
                0x86,
                is_plain(value) && value.starts_with(char::is_alphabetic) && value.contains(':'),
                "a URI starts with its scheme, and has only ASCII and no spaces",
            ),
            "upn" => (
                0xA0,
                user.is_some() && !value.contains(text::is_control),
                "a UPN is name@example.org",
            ),
            "ip" => {
                return Ok(Self(
                    match value
                        .parse()
                        .map_err(|_| "an IP address is like 192.0.2.1 or 2001:db8::1")?
                    {
                        IpAddr::V4(address) => tlv::encode(0x87, &address.octets()),
                        IpAddr::V6(address) => tlv::encode(0x87, &address.octets()),
                    },
                ));
            }
            _ => return Err(FORM),
        };
        match (fits, tag) {
            (false, _) => Err(rule),
            (_, 0xA0) => Ok(Self(tlv::nest(
                tag,
                &[
                    UPN,
                    &tlv::encode(0xA0, &tlv::encode(0x0C, value.as_bytes())),
                ],
            ))),
            _ => Ok(Self(tlv::encode(tag, value.as_bytes()))),
        }
    }
}

/// As `--san` takes them.
pub fn alternative_names(certificate: &Certificate) -> Vec<String> {
    let describe = |name: tlv::Tlv<'_>| {
        let (text, upn) = (
            text::utf8_or_latin1,
            name.value
                .strip_prefix(UPN)
                .map(|rest| tlv::strip(tlv::strip(rest, 0xA0), 0x0C)),
        );
        let address = <[u8; 4]>::try_from(name.value)
            .map(IpAddr::from)
            .or(<[u8; 16]>::try_from(name.value).map(IpAddr::from));
        match (name.tag, upn, address) {
            (0x81, ..) => format!("email:{}", text(name.value)),
            (0x82, ..) => format!("dns:{}", text(name.value)),
            (0x86, ..) => format!("uri:{}", text(name.value)),
            (0x87, _, Ok(address)) => format!("ip:{address}"),
            (0xA0, Some(upn), _) => format!("upn:{}", text(upn)),
            _ => format!("other:{}", text::hex(name.raw)),
        }
    };
    list(certificate, ALTERNATIVE_NAMES).map(describe).collect()
}

pub fn usages(certificate: &Certificate) -> Vec<String> {
    let bits = certificate
        .extension(KEY_USAGE)
        .and_then(|der| tlv::find(der, 0x03))
        .unwrap_or_default();
    let has = |bit: &usize| {
        bits.get(1 + bit / 8)
            .is_some_and(|byte| byte << (bit % 8) >= 0x80)
    };
    (0..)
        .zip(USAGES)
        .filter(|(bit, _)| has(bit))
        .map(|(_, name)| name.into())
        .collect()
}

pub fn purposes(certificate: &Certificate) -> Vec<String> {
    let oids = list(certificate, EXTENDED_KEY_USAGE)
        .flat_map(|oid| ObjectIdentifier::from_bytes(oid.value));
    oids.map(|oid| oid.to_string())
        .map(|oid| {
            PURPOSES
                .iter()
                .find(|(_, own)| *own == oid)
                .map_or(oid, |(name, _)| (*name).into())
        })
        .collect()
}

const KEY_USAGE: &[u8] = b"\x55\x1D\x0F";
const ALTERNATIVE_NAMES: &[u8] = b"\x55\x1D\x11";
const EXTENDED_KEY_USAGE: &[u8] = b"\x55\x1D\x25";
const UPN: &[u8] = b"\x06\x0A\x2B\x06\x01\x04\x01\x82\x37\x14\x02\x03";

/// In the order of their bits.
const USAGES: [&str; 9] = [
    "digitalSignature",
    "nonRepudiation",
    "keyEncipherment",
    "dataEncipherment",
    "keyAgreement",
    "keyCertSign",
    "cRLSign",
    "encipherOnly",
    "decipherOnly",
];

const PURPOSES: [(&str, &str); 10] = [
    ("serverAuth", "1.3.6.1.5.5.7.3.1"),
    ("clientAuth", "1.3.6.1.5.5.7.3.2"),
    ("codeSigning", "1.3.6.1.5.5.7.3.3"),
    ("emailProtection", "1.3.6.1.5.5.7.3.4"),
    ("timeStamping", "1.3.6.1.5.5.7.3.8"),
    ("OCSPSigning", "1.3.6.1.5.5.7.3.9"),
    ("documentSigning", "1.3.6.1.5.5.7.3.36"),
    ("pkinitClientAuth", "1.3.6.1.5.2.3.4"),
    ("smartcardLogon", "1.3.6.1.4.1.311.20.2.2"),
    ("cardAuth", "2.16.840.1.101.3.6.8"),
];

fn parse_usage(text: &str) -> Result<u16, String> {
    let position = USAGES.iter().position(|name| is_spelling_of(text, name));
    position
        .map(|bit| 0x8000 >> bit)
        .ok_or_else(|| format!("the usages are {}", USAGES.join(", ")))
}

fn parse_purpose(text: &str) -> Result<ObjectIdentifier, String> {
    let named = PURPOSES.iter().find(|(name, _)| is_spelling_of(text, name));
    let oid = named.map_or(text.trim(), |(_, oid)| oid).parse();
    oid.map_err(|_| {
        format!(
            "give a dotted OID, or one of {}",
            PURPOSES.map(|(name, _)| name).join(", ")
        )
    })
}

fn is_spelling_of(text: &str, name: &str) -> bool {
    text.replace(['-', '_', ' '], "").eq_ignore_ascii_case(name)
}

fn is_host(text: &str) -> bool {
    text.split('.').all(|label| {
        !label.is_empty()
            && label
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    })
}

fn list<'a>(
    certificate: &'a Certificate,
    oid: &[u8],
) -> impl Iterator<Item = tlv::Tlv<'a>> + use<'a> {
    tlv::Reader::new(
        certificate
            .extension(oid)
            .and_then(|der| tlv::find(der, 0x30))
            .unwrap_or_default(),
    )
    .flatten()
}
