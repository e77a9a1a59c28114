use std::fmt;

use crate::{Error, KeySlot, Result, tlv};

/// One of the 36 data objects (Part 1, Tables 2 and 3).
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct DataObject {
    short_name: &'static str,
    name: &'static str,
    oid_suffix: [u8; 3],
    tag: u32,
    container_id: u16,
    read: Read,
}

#[allow(missing_docs, reason = "the table's names say it all")]
#[rustfmt::skip]
impl DataObject {
    pub const CCC: Self = Self::row("ccc", "Card Capability Container", [1, 219, 0], 0x5FC107, 0xDB00, Read::Contact);
    pub const CHUID: Self = Self::row("chuid", "Card Holder Unique Identifier", [2, 48, 0], 0x5FC102, 0x3000, Read::Anywhere);
    pub const AUTHENTICATION_CERTIFICATE: Self = Self::row("certificate", "X.509 Certificate for PIV Authentication", [2, 1, 1], 0x5FC105, 0x0101, Read::Contact);
    pub const FINGERPRINTS: Self = Self::row("fingerprints", "Cardholder Fingerprints", [2, 96, 16], 0x5FC103, 0x6010, Read::Pin);
    pub const SECURITY_OBJECT: Self = Self::row("security-object", "Security Object", [2, 144, 0], 0x5FC106, 0x9000, Read::Contact);
    pub const FACIAL_IMAGE: Self = Self::row("face", "Cardholder Facial Image", [2, 96, 48], 0x5FC108, 0x6030, Read::Pin);
    pub const CARD_AUTHENTICATION_CERTIFICATE: Self = Self::row("certificate", "X.509 Certificate for Card Authentication", [2, 5, 0], 0x5FC101, 0x0500, Read::Anywhere);
    pub const SIGNATURE_CERTIFICATE: Self = Self::row("certificate", "X.509 Certificate for Digital Signature", [2, 1, 0], 0x5FC10A, 0x0100, Read::Contact);
    pub const KEY_MANAGEMENT_CERTIFICATE: Self = Self::row("certificate", "X.509 Certificate for Key Management", [2, 1, 2], 0x5FC10B, 0x0102, Read::Contact);
    pub const PRINTED_INFORMATION: Self = Self::row("printed", "Printed Information", [2, 48, 1], 0x5FC109, 0x3001, Read::Pin);
    pub const DISCOVERY: Self = Self::row("discovery", "Discovery Object", [2, 96, 80], 0x7E, 0x6050, Read::Anywhere);
    pub const KEY_HISTORY: Self = Self::row("key-history", "Key History Object", [2, 96, 96], 0x5FC10C, 0x6060, Read::Contact);
    pub const IRIS_IMAGES: Self = Self::row("iris", "Cardholder Iris Image", [2, 16, 21], 0x5FC121, 0x1015, Read::Pin);
    pub const BIT_GROUP: Self = Self::row("bit-group", "Biometric Information Templates Group Template", [2, 16, 22], 0x7F61, 0x1016, Read::Anywhere);
    pub const SM_SIGNER: Self = Self::row("sm-signer", "Secure Messaging Certificate Signer", [2, 16, 23], 0x5FC122, 0x1017, Read::Anywhere);
    pub const PAIRING_CODE: Self = Self::row("pairing-code", "Pairing Code Reference Data Container", [2, 16, 24], 0x5FC123, 0x1018, Read::Pin);
}

impl DataObject {
    /// All 36 objects.
    pub fn all() -> impl Iterator<Item = Self> {
        [
            Self::CCC,
            Self::CHUID,
            Self::AUTHENTICATION_CERTIFICATE,
            Self::FINGERPRINTS,
            Self::SECURITY_OBJECT,
            Self::FACIAL_IMAGE,
            Self::CARD_AUTHENTICATION_CERTIFICATE,
            Self::SIGNATURE_CERTIFICATE,
            Self::KEY_MANAGEMENT_CERTIFICATE,
            Self::PRINTED_INFORMATION,
            Self::DISCOVERY,
            Self::KEY_HISTORY,
            Self::IRIS_IMAGES,
            Self::BIT_GROUP,
            Self::SM_SIGNER,
            Self::PAIRING_CODE,
        ]
        .into_iter()
        .chain((1..=KeySlot::RETIRED_COUNT).map(Self::retired_certificate))
    }

    /// The object with a dotted OID such as `2.16.840.1.101.3.7.2.48.0`.
    pub fn from_oid(oid: &str) -> Result<Self> {
        if oid == DRAFT_DISCOVERY_OID {
            return Ok(Self::DISCOVERY);
        }
        Self::all()
            .find(|object| object.oid() == oid)
            .ok_or(Error::InvalidOid)
    }

    /// The object with a BER-TLV tag such as `0x5FC102`.
    pub fn from_tag(tag: u32) -> Option<Self> {
        Self::all().find(|object| object.tag == tag)
    }

    /// The object with any tag of up to three bytes. One that is not the standard's has no OID and
    /// no container id of its own.
    pub fn with_tag(tag: u32) -> Option<Self> {
        let other = Self::row("other", "object", [0; 3], tag, 0, Read::Contact);
        Self::from_tag(tag).or((1..=0xFF_FFFF).contains(&tag).then_some(other))
    }

    /// Whether it is one of the 36.
    pub fn is_standard(self) -> bool {
        self.container_id != 0
    }

    /// The object with a container id, as the Security Object names it.
    pub fn from_container_id(id: u16) -> Option<Self> {
        Self::all().find(|object| object.container_id == id)
    }

    /// A name for command lines and reports, such as `chuid` or `certificate-9a`.
    pub fn short_name(self) -> String {
        match self.key_slot() {
            Some(slot) => format!("{}-{:02x}", self.short_name, slot.reference().0),
            None => self.short_name.into(),
        }
    }

    /// The dotted OID.
    pub fn oid(self) -> String {
        let [a, b, c] = self.oid_suffix;
        format!("2.16.840.1.101.3.7.{a}.{b}.{c}")
    }

    /// The OID in DER, with tag and length.
    pub fn oid_der(self) -> Vec<u8> {
        let mut arcs = vec![0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x07];
        for arc in self.oid_suffix {
            if arc > 0x7F {
                arcs.push(0x81);
            }
            arcs.push(arc & 0x7F);
        }
        tlv::encode(0x06, &arcs)
    }

    /// The tag that GET DATA and PUT DATA name.
    pub const fn tag(self) -> u32 {
        self.tag
    }

    /// The tag around the content on the card's interface: 53, or the object's own.
    pub const fn wrapper(self) -> u32 {
        if matches!(self.tag, 0x7E | 0x7F61) {
            self.tag
        } else {
            0x53
        }
    }

    /// The container id.
    pub const fn container_id(self) -> u16 {
        self.container_id
    }

    /// Whether reading needs the PIN.
    pub fn needs_pin(self) -> bool {
        self.read == Read::Pin
    }

    /// Whether it can be read by radio without the virtual contact interface.
    pub fn is_contactless(self) -> bool {
        self.read == Read::Anywhere
    }

    /// The slot whose certificate this object holds.
    pub fn key_slot(self) -> Option<KeySlot> {
        KeySlot::all().find(|slot| slot.certificate() == self)
    }

    /// `number` is 1 to 20.
    pub(crate) const fn retired_certificate(number: u8) -> Self {
        Self::row(
            "certificate",
            "Retired X.509 Certificate for Key Management",
            [2, 16, number],
            0x5FC10C + number as u32,
            0x1000 + number as u16,
            Read::Contact,
        )
    }

    const fn row(
        short_name: &'static str,
        name: &'static str,
        oid_suffix: [u8; 3],
        tag: u32,
        container_id: u16,
        read: Read,
    ) -> Self {
        Self {
            short_name,
            name,
            oid_suffix,
            tag,
            container_id,
            read,
        }
    }
}

impl std::hash::Hash for DataObject {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.tag.hash(state);
    }
}

impl fmt::Display for DataObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.oid_suffix {
            [2, 16, number @ 1..=20] => write!(f, "{} {number}", self.name),
            [0, ..] => write!(f, "{} {:02X}", self.name, self.tag),
            _ => f.write_str(self.name),
        }
    }
}

impl fmt::Debug for DataObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({:X})", self.tag)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Read {
    Anywhere,
    Contact,
    /// Contact, and after the PIN.
    Pin,
}

/// What the draft of SP 800-73-2 called Discovery.
const DRAFT_DISCOVERY_OID: &str = "2.16.840.1.101.3.7.2.5.1";

#[cfg(test)]
mod tests {
    use der::Encode;

    use super::*;

    #[test]
    fn each_of_36_objects_has_its_own_oid_tag_and_container() {
        assert_eq!(DataObject::all().count(), 36);
        for object in DataObject::all() {
            assert_eq!(DataObject::from_oid(&object.oid()), Ok(object));
            assert_eq!(DataObject::from_tag(object.tag()), Some(object));
            let by_container = DataObject::from_container_id(object.container_id());
            assert_eq!(by_container, Some(object));
            let oid = der::oid::ObjectIdentifier::new(&object.oid()).unwrap();
            assert_eq!(object.oid_der(), oid.to_der().unwrap());
        }
    }

    #[test]
    fn the_last_retired_certificate_is_where_the_standard_puts_it() {
        let object = DataObject::from_oid("2.16.840.1.101.3.7.2.16.20").unwrap();
        assert_eq!((object.tag(), object.container_id()), (0x5FC120, 0x1014));
        assert_eq!(object.key_slot().unwrap().reference().0, 0x95);
    }

    #[test]
    fn the_drafts_discovery_oid_is_accepted_and_others_are_not() {
        let draft = DataObject::from_oid("2.16.840.1.101.3.7.2.5.1");
        assert_eq!(draft, Ok(DataObject::DISCOVERY));
        let unknown = DataObject::from_oid("2.16.840.1.101.3.7.2.16.25");
        assert_eq!(unknown, Err(Error::InvalidOid));
    }
}
