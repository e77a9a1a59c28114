//! Looking a card over: what it says of itself, its attestations, and the evidence for a verdict.

use piv_core::data::{Chuid, KeyHistory};
use piv_core::yubico::{AdminData, SecretMetadata, Version};
use piv_core::{
    Certificate, DataObject, Interface, KeySlot, Pin, PinReference, PinStatus, unless_broken,
};
use piv_verify::{CardKeys, Evidence, Limits};

use super::gate::Secret;
use super::{Restriction, Token};
use crate::{Result, Slot};

/// What a card says about itself without any secret.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Facts {
    /// How it is reached.
    pub interface: Interface,
    /// Its answer to reset.
    pub atr: Vec<u8>,
    /// The name that its application gives itself.
    pub application: Option<String>,
    /// A token's version.
    pub version: Option<Version>,
    /// A token's own serial, if it has a real one.
    pub hardware_serial: Option<u32>,
    /// Its CHUID, if that can be understood.
    pub chuid: Option<Chuid>,
    /// Which PIN a login uses.
    pub pin_reference: PinReference,
    /// Whether its PIN is verified, or else the tries left.
    pub pin_status: PinStatus,
    /// What a token says of its PIN.
    pub pin: SecretMetadata,
    /// What a token says of its PUK.
    pub puk: SecretMetadata,
    /// What a token says of its management key.
    pub management_key: SecretMetadata,
    /// What Yubico's tools have noted on it.
    pub admin_data: AdminData,
    /// Its Key History.
    pub history: KeyHistory,
    /// The slots that hold anything, each [examined](Token::examine).
    pub slots: Vec<Slot>,
}

impl Token {
    /// Which of the card's two PINs a login uses.
    pub fn pin_reference(&self) -> PinReference {
        self.state.pin_reference
    }

    /// Reads the whole card, as far as that takes no secret.
    pub fn facts(&mut self) -> Result<Facts> {
        self.with_card(|state, card| {
            let mut slots = Vec::new();
            for slot in KeySlot::all() {
                slots.push(state.examine(card, slot)?);
            }
            slots.retain(Slot::is_used);
            let pin = card.yubico_pin_metadata(state.pin_reference)?;
            let chuid = unless_broken(card.get_data(DataObject::CHUID))?;
            Ok(Facts {
                interface: card.interface()?,
                atr: card.atr().to_vec(),
                application: card.select_piv()?.label,
                version: card.yubico_version()?,
                hardware_serial: card.yubico_serial()?,
                chuid: chuid.and_then(|content| Chuid::parse(&content)).ok(),
                pin_reference: state.pin_reference,
                pin_status: match pin.tries {
                    Some((left, _)) => PinStatus::TriesLeft(left),
                    None => card.pin_status(state.pin_reference)?,
                },
                pin,
                puk: card.yubico_puk_metadata()?,
                management_key: card.yubico_management_key_metadata()?,
                admin_data: unless_broken(card.yubico_admin_data())?.unwrap_or_default(),
                history: state.history(card)?.cloned().unwrap_or_default(),
                slots,
            })
        })
    }

    /// A token's own serial, if it has a real one.
    pub fn hardware_serial(&mut self) -> Result<Option<u32>> {
        self.with_card(|_, card| Ok(card.yubico_serial()?))
    }

    /// Whether the token says, or Yubico's tools have noted, that the PUK is blocked.
    pub fn is_puk_blocked(&mut self) -> Result<bool> {
        self.with_card(|_, card| {
            Ok(match card.yubico_puk_metadata()?.tries {
                Some((left, _)) => left == 0,
                None => unless_broken(card.yubico_admin_data())?
                    .is_ok_and(|notes| notes.is_puk_blocked()),
            })
        })
    }

    /// What a token says of its management key. It fails on a card that cannot be managed by radio.
    pub fn management_key_facts(&mut self) -> Result<SecretMetadata> {
        self.with_card(|_, card| match card.interface()? {
            Interface::Contact => Ok(card.yubico_management_key_metadata()?),
            Interface::Contactless => Err(piv_core::Error::Contactless("card management").into()),
        })
    }

    /// A token's certificate that it made the key in `slot`, and the certificate of its signer.
    pub fn attest(&mut self, slot: KeySlot) -> Result<[Certificate; 2]> {
        self.with_card(|_, card| Ok([card.yubico_attest(slot)?, card.yubico_attestation_issuer()?]))
    }

    /// One of those two: the key's, or with no slot the signer's. `None` if the card gives none.
    pub fn attestation(&mut self, slot: Option<KeySlot>) -> Result<Option<Certificate>> {
        if self.description().version.is_none() {
            return Ok(None);
        }
        self.with_card(|_, card| {
            let answer = match slot {
                Some(slot) => card.yubico_attest(slot),
                None => card.yubico_attestation_issuer(),
            };
            Ok(unless_broken(answer)?.ok())
        })
    }

    /// Reads the card and challenges its keys, for [`Evidence::judge`]. A refused PIN is an error.
    ///
    /// It uses the token up, because it ends with secure messaging under whichever signer the card
    /// names: that is a finding to be judged, and no protection.
    pub fn into_evidence(
        mut self,
        pin: Option<&Pin>,
        card_keys: Option<&CardKeys>,
    ) -> Result<Evidence> {
        let mut limits = Limits::default();
        if !self.reaches(DataObject::AUTHENTICATION_CERTIFICATE) {
            limits.no_contact = Some(match self.restriction() {
                Some(Restriction::NoPairingCode) => "no pairing code",
                _ => "not readable by radio",
            });
        }
        limits.no_pin = pin.is_none().then_some("no PIN");
        let mut evidence = self.with_card(|state, card| {
            state.select(card)?;
            pin.map_or(Ok(()), |pin| state.present(card, Secret::Pin(pin)))?;
            Ok(Evidence::read_within(card, limits, card_keys)?)
        })?;
        self.logout()?;
        self.card
            .transaction(|card| evidence.challenge_secure_messaging(card))?;
        Ok(evidence)
    }
}
