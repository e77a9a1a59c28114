//! What a card says about itself without any secret.

use der::Decode;
use piv_core::data::{Chuid, KeyHistory};
use piv_core::settings::{Environment, OffCardFiles};
use piv_core::yubico::{SecretMetadata, SlotMetadata, TouchPolicy, Version};
use piv_core::{
    Certificate, DataObject, Error, Interface, KeySlot, PinPolicy, PinReference, PinStatus,
    PublicKey, Transaction, unless_broken,
};

use crate::failure::Result;

pub struct Inventory {
    pub interface: Interface,
    pub version: Option<Version>,
    pub hardware_serial: Option<u32>,
    pub chuid: Option<Chuid>,
    pub pin_reference: PinReference,
    pub pin_status: PinStatus,
    pub pin: SecretMetadata,
    pub puk: SecretMetadata,
    pub management_key: SecretMetadata,
    pub history: KeyHistory,
    /// The slots that hold anything.
    pub slots: Vec<Slot>,
}

pub struct Slot {
    pub slot: KeySlot,
    pub metadata: SlotMetadata,
    pub certificate: Option<Certificate>,
    /// Why the certificate could not be read.
    pub trouble: Option<Error>,
    pub off_card: bool,
}

impl Inventory {
    pub fn take(card: &mut Transaction<'_>) -> Result<Self> {
        let pin_reference = card.discovery()?.preferred_pin();
        let pin = card.yubico_pin_metadata(pin_reference)?;
        let history = unless_broken(card.key_history())?.unwrap_or_default();
        let off_card =
            OffCardFiles::of(Environment::Trusted).map(|files| files.certificates(&history));
        let mut slots = Vec::new();
        for slot in KeySlot::all() {
            let mut found = Slot::read(card, slot)?;
            found.off_card = found.certificate.is_none() && history.has_off_card(slot);
            if found.off_card {
                let kept = off_card.iter().flatten().find(|(at, _)| *at == slot);
                found.certificate = kept.map(|(_, certificate)| certificate.clone());
            }
            if found.off_card
                || found.certificate.is_some()
                || found.trouble.is_some()
                || found.public_key().is_some()
            {
                slots.push(found);
            }
        }
        Ok(Self {
            interface: card.interface()?,
            version: card.yubico_version()?,
            hardware_serial: card.yubico_serial()?,
            chuid: unless_broken(card.get_data(DataObject::CHUID))?
                .and_then(|c| Chuid::parse(&c))
                .ok(),
            pin_reference,
            pin_status: match pin.tries {
                Some((left, _)) => PinStatus::TriesLeft(left),
                None => card.pin_status(pin_reference)?,
            },
            pin,
            puk: card.yubico_puk_metadata()?,
            management_key: card.yubico_management_key_metadata()?,
            history,
            slots,
        })
    }
}

impl Slot {
    pub fn read(card: &mut Transaction<'_>, slot: KeySlot) -> Result<Self> {
        let metadata =
            unless_broken(card.yubico_key_metadata(slot))?.unwrap_or(SlotMetadata::Unknown);
        let (certificate, trouble) = match unless_broken(card.certificate(slot))? {
            Ok(certificate) => (Some(certificate), None),
            Err(Error::NotFound(_)) => (None, None),
            Err(Error::SecurityStatus) if card.interface()? == Interface::Contactless => {
                (None, None)
            }
            Err(error) => (None, Some(error)),
        };
        Ok(Self {
            slot,
            metadata,
            certificate,
            trouble,
            off_card: false,
        })
    }

    /// The token's word, else the certificate's.
    pub fn public_key(&self) -> Option<PublicKey> {
        match &self.metadata {
            SlotMetadata::Key(key) => Some(key.public_key.clone()),
            SlotMetadata::Empty => None,
            SlotMetadata::Unknown => self.certificate.as_ref()?.public_key().ok(),
        }
    }

    pub fn pin_policy(&self) -> PinPolicy {
        match &self.metadata {
            SlotMetadata::Key(key) => key.policy.pin,
            _ => None,
        }
        .unwrap_or(self.slot.pin_policy())
    }

    pub fn touch_policy(&self) -> Option<TouchPolicy> {
        match &self.metadata {
            SlotMetadata::Key(key) => key.policy.touch,
            _ => None,
        }
    }

    /// A certificate that is more than the keeper of a public key.
    pub fn signed_certificate(&self) -> Option<&Certificate> {
        self.certificate
            .as_ref()
            .filter(|certificate| !certificate.is_unsigned())
    }
}

/// The subject as RFC 4514 writes it, or the common name of one that breaks the rules.
pub fn subject_of(certificate: &Certificate) -> String {
    let name = x509_cert::name::Name::from_der(certificate.subject()).map(|name| name.to_string());
    name.ok()
        .or_else(|| certificate.common_name())
        .unwrap_or_default()
}

/// The last day of validity.
pub fn expiry_of(certificate: &Certificate) -> Option<String> {
    certificate
        .validity()
        .map(|(_, end)| end.to_string().chars().take(10).collect())
}
