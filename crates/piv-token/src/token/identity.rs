//! The token's names and flags.

use piv_core::data::{CardIdentifiers, Fascn};
use piv_core::settings::Names;
use piv_core::yubico::Version;
use piv_core::{DataObject, KeySlot, PinPolicy, Transaction, text};
use piv_verify::Hash;

use super::{State, twice, unless_broken};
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
    /// The version of a token that has Yubico's commands.
    pub version: Option<Version>,
    /// Whether some key, or the lack of any, calls for a login.
    pub login_required: bool,
    /// Whether the card has said that its ECDSA takes no digests, which is all that we send.
    pub lacks_ecdsa: bool,
    pub(super) hardware_serial: Option<u32>,
    /// Tells this card from others in the cache.
    pub(super) fingerprint: Vec<u8>,
}

impl State {
    /// The serial number, as far as the CHUID's first block or the hardware gives one.
    pub(super) fn read_identifiers(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let start = twice(card, |card| {
            card.get_data_start(DataObject::CHUID, CardIdentifiers::SPAN)
        });
        let start = unless_broken(start)?.unwrap_or_default();
        let from_chuid = serial_in(CardIdentifiers::parse(&start));
        self.identity.lacks_ecdsa = card.quirks().has(piv_core::Quirk::HashesOnCard);

        // A card with secure messaging is a government card, and its vendor commands are unknown.
        if !card.is_secure() {
            self.identity.version = card.yubico_version()?;
            let settings = &self.config.settings;
            if from_chuid.is_none() || settings.names == Names::Ykcs11 || settings.resume {
                self.identity.hardware_serial = card.yubico_serial()?;
            }
        }
        let from_hardware = self
            .identity
            .hardware_serial
            .map(|serial| serial.to_string());
        let serial = match self.has_yubico_names() {
            true => from_hardware.or(from_chuid),
            false => from_chuid.or(from_hardware),
        };
        self.identity.serial = serial.unwrap_or_default();
        self.identity.fingerprint = [card.atr(), self.identity.serial.as_bytes()].concat();
        Ok(())
    }

    /// Reads slots until the label, the serial and the need for a login are settled. On most
    /// cards 9A settles all three.
    pub(super) fn read_names(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let mut label = match self.identity.hardware_serial {
            Some(serial) if self.has_yubico_names() => Some(format!("YubiKey PIV #{serial}")),
            _ => None,
        };
        let (mut any_key, mut any_needs_pin) = (false, false);
        for slot in KeySlot::all() {
            let shown = self.config.settings.shows_slot(slot);
            let named = label.is_some() && !self.identity.serial.is_empty();
            if named && (any_needs_pin || !shown) {
                continue;
            }
            self.load(card, slot)?;
            let name = || self.keys.certificate(slot)?.common_name();
            label = label.or_else(name).filter(|label| !label.is_empty());
            any_needs_pin |= shown && self.keys.is_unsettled(slot);
            if let Some(key) = self.keys.key(slot) {
                any_key |= shown;
                any_needs_pin |= shown && key.pin != PinPolicy::Never;
                if self.identity.serial.is_empty() {
                    self.identity.serial = last_digits(&Hash::Sha256.digest(&[key.public.value()]));
                }
            }
        }
        self.identity.name = label;
        self.identity.login_required = any_needs_pin || !any_key;
        if self.identity.serial.is_empty() {
            self.identity.serial = "00000000".into();
        }
        Ok(())
    }

    fn has_yubico_names(&self) -> bool {
        self.config.settings.names == Names::Ykcs11 && self.identity.version.is_some()
    }
}

/// As OpenSC does: the FASC-N of a federal card, else the UUID.
fn serial_in(CardIdentifiers { fascn, uuid }: CardIdentifiers) -> Option<String> {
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
