//! What a slot holds, in the terms that the PKCS#11 module and pivctl both use.

use piv_core::data::{Mark, Start, container};
use piv_core::settings::Settings;
use piv_core::yubico::{KeyMetadata, KeyPolicy, SlotMetadata, TouchPolicy};
use piv_core::{Bytes, Certificate, KeySlot, PinPolicy, PublicKey};

/// A key slot as the card showed it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Slot {
    /// Which one.
    pub slot: KeySlot,
    /// Its key: by the card's own word where it gives one, and else by the certificate.
    pub key: Option<Key>,
    /// Its certificate, which may be an unsigned one that only keeps the public key.
    pub certificate: Option<Certificate>,
    /// What a token's metadata says.
    pub metadata: SlotMetadata,
    /// The identifier of a key whose algorithm is not known here, and which cannot be used.
    pub other_algorithm: Option<u8>,
    /// Why the certificate could not be read.
    pub trouble: Option<piv_core::Error>,
    /// Whether Key History places the certificate in an off-card file.
    pub is_off_card: bool,
    /// Whether a listing passes the slot over, because nothing points to it.
    pub is_uncounted: bool,
    /// The container as the card gave it, to recognise the card by.
    pub(crate) container: Option<Bytes>,
    /// Its start, in place of the container and the certificate, if only the key was asked for.
    pub(crate) start: Option<Start>,
}

/// A private key on the card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Key {
    /// Where it is.
    pub slot: KeySlot,
    /// Its public half.
    pub public: PublicKey,
    /// When it needs the PIN: as the card states or has shown, and else as is usual for the slot.
    pub pin: PinPolicy,
    /// The policies that the card states.
    pub stated: KeyPolicy,
    /// Whether the card says that it made the key.
    pub generated: bool,
    /// Whether the card says that a fingerprint would serve in place of the PIN.
    pub matches_finger: bool,
}

impl Slot {
    /// A certificate that is more than the keeper of a public key.
    pub fn signed_certificate(&self) -> Option<&Certificate> {
        self.certificate.as_ref().filter(|c| !c.is_unsigned())
    }

    /// Whether its certificate was read only as far as the key.
    pub fn is_partial(&self) -> bool {
        self.start.is_some()
    }

    /// The subject of its signed certificate in DER, even if the slot is partial.
    pub fn subject(&self) -> Option<&[u8]> {
        let whole = self.signed_certificate().map(Certificate::subject);
        whole.or(self.start.as_ref().map(Start::subject))
    }

    /// Whether the card names a key that is not the one in the certificate.
    pub fn is_misfit(&self) -> bool {
        let pair = self.key.as_ref().zip(self.signed_certificate());
        pair.is_some_and(|(key, certificate)| {
            certificate
                .public_key()
                .is_ok_and(|certified| certified != key.public)
        })
    }

    /// Whether the card has a certificate container here, even an empty one.
    pub fn has_container(&self) -> bool {
        self.container.is_some()
    }

    /// Whether it shows a key of any algorithm.
    pub fn has_key(&self) -> bool {
        self.key.is_some() || self.other_algorithm.is_some()
    }

    /// Whether it has only a certificate, whose key is in `other` with no other certificate of its own.
    pub fn has_lost_key_to(&self, other: &Self) -> bool {
        let certified = self
            .certificate
            .as_ref()
            .and_then(|certificate| certificate.public_key().ok());
        let has_own = other.certificate.is_some()
            && !other.is_misfit()
            && other.certificate != self.certificate;
        !self.has_key()
            && !has_own
            && other
                .key
                .as_ref()
                .is_some_and(|key| Some(&key.public) == certified.as_ref())
    }

    /// Whether it holds anything to speak of. The throwaway of a deleted key does not count.
    pub fn is_used(&self) -> bool {
        self.has_key() || self.certificate.is_some() || self.trouble.is_some() || self.is_off_card
    }

    /// Whether its container holds something that cannot be told from a certificate.
    pub fn is_unreadable(&self) -> bool {
        let is_odd = |content: &Bytes| !container::is_blank(content) && self.mark().is_none();
        self.trouble.is_some()
            || self.certificate.is_none() && self.container.as_ref().is_some_and(is_odd)
    }

    pub(crate) fn throwaways(&self) -> Vec<PublicKey> {
        Mark::beside(self.container.as_deref().map_or(&[], Vec::as_slice)).throwaways
    }

    pub(crate) fn mark(&self) -> Option<Mark> {
        Mark::parse(self.container.as_ref()?)
    }

    pub(crate) fn empty(slot: KeySlot) -> Self {
        Self {
            slot,
            key: None,
            certificate: None,
            metadata: SlotMetadata::Unknown,
            other_algorithm: None,
            trouble: None,
            is_off_card: false,
            is_uncounted: false,
            container: None,
            start: None,
        }
    }
}

impl Key {
    /// The bytes in its modulus, or in a coordinate.
    pub fn block_len(&self) -> usize {
        self.public.algorithm().block_len()
    }

    /// Whether each use takes a PIN entry of its own.
    pub fn wants_entry(&self, settings: &Settings) -> bool {
        self.pin == PinPolicy::Always && !settings.reuse_pin
    }

    /// Whether the card says that it waits for a touch.
    pub fn needs_touch(&self) -> bool {
        self.stated
            .touch
            .is_some_and(|touch| touch != TouchPolicy::Never)
    }

    pub(crate) fn described(slot: KeySlot, metadata: &KeyMetadata) -> Self {
        Self {
            generated: metadata.generated,
            matches_finger: metadata.matches_finger,
            ..Self::new(slot, metadata.public_key.clone(), metadata.policy)
        }
    }

    pub(crate) fn new(slot: KeySlot, public: PublicKey, stated: KeyPolicy) -> Self {
        Self {
            slot,
            public,
            pin: stated.pin.unwrap_or(slot.pin_policy()),
            stated,
            generated: false,
            matches_finger: false,
        }
    }
}
