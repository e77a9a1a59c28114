//! The token's names.

use piv_core::data::{CardIdentifiers, Fascn};
use piv_core::settings::Names;
use piv_core::yubico::Version;
use piv_core::{Algorithm, KeySlot, Pad, PinPolicy, Transaction, text};
use piv_verify::Hash;

use super::State;

use crate::error::Result;

/// What a card is called, and what it is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Description {
    /// The common name in its first certificate, unless the settings name it by its serial. It is
    /// the card's text: escape it before showing it.
    pub name: Option<String>,
    /// From the CHUID, else from the hardware, else from a public key.
    pub serial: String,
    /// The slot of that key.
    pub serial_slot: Option<KeySlot>,
    /// The version of a token that has Yubico's commands.
    pub version: Option<Version>,
    /// Whether some key, or the lack of any, calls for a login.
    pub login_required: bool,
    /// Whether the card has said that its ECDSA takes no digests, which is all that we send.
    pub lacks_ecdsa: bool,
    /// The algorithm of its management key, once that has been accepted.
    pub management_algorithm: Option<Algorithm>,
    /// The reader's PIN pad, as far as it can be used with this card and these settings.
    pub pad: Pad,
    /// Tells this card from others in the cache.
    pub(super) fingerprint: Vec<u8>,
}

impl State {
    /// The serial number, as far as the CHUID's first block or the hardware gives one.
    pub(super) fn read_identifiers(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        self.identity.learn_chuid(card)?;
        let from_chuid = serial_in(self.identity.chuid);
        self.description.lacks_ecdsa = card.quirks().has(piv_core::Quirk::HashesOnCard);

        // A card with secure messaging is a government card, and its vendor commands are unknown.
        self.identity.serial = Some(None);
        if !card.is_secure() {
            self.description.version = card.yubico_version()?;
            let settings = &self.config.settings;
            let is_needed =
                from_chuid.is_none() || settings.names == Names::Ykcs11 || settings.resume;
            self.identity.serial = is_needed.then(|| card.yubico_serial()).transpose()?;
        }
        let from_hardware = self
            .identity
            .serial
            .flatten()
            .map(|serial| serial.to_string());
        let serial = match self.has_yubico_names() {
            true => from_hardware.or(from_chuid),
            false => from_chuid.or(from_hardware),
        };
        self.description.serial = serial.unwrap_or_default();
        self.description.fingerprint = [card.atr(), self.description.serial.as_bytes()].concat();
        Ok(())
    }

    /// Reads slots until the label, the serial and the need for a login are settled. On most
    /// cards 9A settles all three.
    pub(super) fn read_names(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let mut label = match self.identity.serial.flatten() {
            Some(serial) if self.has_yubico_names() => Some(format!("YubiKey PIV #{serial}")),
            _ => None,
        };
        let (mut any_key, mut any_needs_pin) = (false, false);
        for slot in KeySlot::all() {
            let shown = self.config.settings.shows_slot(slot);
            let named = label.is_some() && !self.description.serial.is_empty();
            if named && (any_needs_pin || !shown) {
                continue;
            }
            self.load(card, slot)?;
            let name = || self.slots.get(slot)?.certificate.as_ref()?.common_name();
            label = label.or_else(name).filter(|label| !label.is_empty());
            any_needs_pin |= shown && self.slots.settled(slot).is_none();
            if let Some(key) = self.slots.key(slot) {
                any_key |= shown;
                any_needs_pin |= shown && key.pin != PinPolicy::Never;
                if self.description.serial.is_empty() {
                    self.description.serial_slot = Some(slot);
                    self.description.serial =
                        last_digits(&Hash::Sha256.digest(&[key.public.value()]));
                }
            }
        }
        self.description.name = label;
        self.description.login_required = any_needs_pin || !any_key;
        if self.description.serial.is_empty() {
            self.description.serial = "00000000".into();
        }
        Ok(())
    }

    fn has_yubico_names(&self) -> bool {
        self.config.settings.names == Names::Ykcs11 && self.description.version.is_some()
    }
}

/// As OpenSC does: the FASC-N of a federal card, else the UUID.
pub(super) fn serial_in(CardIdentifiers { fascn, uuid }: CardIdentifiers) -> Option<String> {
    match (fascn, uuid) {
        (Some(fascn), _) if fascn.is_federal() => Some(last_digits(&fascn.0)),
        (_, Some(uuid)) => Some(last_digits(&uuid.0)),
        (Some(fascn), None) if fascn != Fascn::NON_FEDERAL => Some(last_digits(&fascn.0)),
        _ => None,
    }
}

fn last_digits(bytes: &[u8]) -> String {
    bytes
        .last_chunk::<8>()
        .map_or_else(String::new, |end| text::hex(end))
}
