//! Contactless cards, secure messaging and the virtual contact interface.

use std::time::SystemTime;

use piv_core::data::SmSigner;
use piv_core::{Authenticator, DataObject, Error as CardError, Interface, Transaction};
use piv_verify::Trust;

use super::{State, twice};
use crate::error::{Error, Result};

#[derive(Default)]
pub(super) struct Protection {
    /// The signer that was accepted for this card, if secure messaging is in use.
    signer: Option<SmSigner>,
    reach: Reach,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Reach {
    #[default]
    Everything,
    /// Everything, once the pairing code is presented.
    ByPairing,
    /// Only what the standard allows by radio, for the given reason.
    Radio(&'static str),
}

impl Protection {
    pub fn reaches(&self, object: DataObject) -> bool {
        self.reaches_pin() || object.is_contactless()
    }

    pub fn reaches_pin(&self) -> bool {
        !matches!(self.reach, Reach::Radio(_))
    }
}

impl State {
    /// Decides once for each card. If secure messaging is due and fails, so does the token.
    pub(super) fn choose_protection(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let contactless = twice(card, |card| card.interface())? == Interface::Contactless;
        let offered = card.select_piv()?.offers_secure_messaging();
        let required = self.config.settings.require_secure_messaging;
        if required && !offered {
            return Err(Error::NoSecureMessaging);
        }
        if offered && (required || contactless) && self.protection.signer.is_none() {
            let signer = card.secure_messaging_signer()?;
            self.judge(&signer)?;
            self.protection.signer = Some(signer);
            self.protect(card)?;
        }
        if contactless {
            self.protection.reach = self.reach_by_radio(card)?;
            if let Reach::Radio(reason) = self.protection.reach {
                log::warn!("only slot 9E is available by radio: {reason}");
            }
        }
        Ok(())
    }

    /// Establishes secure messaging if it is in use and has no keys. The signer stays the same.
    pub(super) fn protect(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        if let Some(signer) = self
            .protection
            .signer
            .as_ref()
            .filter(|_| !card.has_session_keys())
        {
            twice(card, |card| card.select_piv())?;
            card.establish_with_signer(signer)?;
            self.select(card)?;
        }
        Ok(())
    }

    /// Selects PIV, and opens the virtual contact interface where that takes the pairing code.
    pub(super) fn select(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        twice(card, |card| card.select_piv())?;
        if self.protection.reach == Reach::ByPairing {
            self.pair(card)?;
        }
        Ok(())
    }

    /// Refuses to go on where a PIN must not be sent, and finds a dead secure channel now rather
    /// than with the PIN, which is never sent twice.
    pub(super) fn prepare_for_pin(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let is_plain_radio = card.looks_contactless() && !card.is_secure();
        let reason = match self.protection.reach {
            Reach::Radio(reason) => reason,
            _ if is_plain_radio && !self.config.settings.nfc_pin => "the setting nfc_pin is off",
            reach => {
                self.select(card)?;
                if card.is_secure() && reach == Reach::Everything {
                    card.pin_status(self.pin_reference)?;
                }
                return Ok(());
            }
        };
        Err(Error::Withheld("PIN", reason))
    }

    fn reach_by_radio(&mut self, card: &mut Transaction<'_>) -> Result<Reach> {
        if !card.is_secure() {
            return Ok(Reach::Radio("the contactless card has no secure messaging"));
        }
        let discovery = card.discovery()?;
        Ok(if !discovery.has_virtual_contact() {
            Reach::Radio("the contactless card has no virtual contact interface")
        } else if !discovery.needs_pairing_code() {
            Reach::Everything
        } else if self.config.settings.pairing_code.is_none() {
            Reach::Radio("the contactless card needs the setting pairing_code")
        } else {
            match self.pair(card) {
                Err(CardError::Authentication { .. }) => Reach::Radio("the pairing code is wrong"),
                result => result.map(|()| Reach::ByPairing)?,
            }
        })
    }

    fn pair(&self, card: &mut Transaction<'_>) -> piv_core::Result<()> {
        let code = self.config.settings.pairing_code.as_ref();
        card.log_into_card_application(code.map(Authenticator::PairingCode).as_slice())
    }

    fn judge(&self, signer: &SmSigner) -> Result<()> {
        let Some(folder) = &self.config.settings.trust else {
            log::warn!(
                "without the setting trust, secure messaging keeps out only passive listeners"
            );
            return Ok(());
        };
        Trust::load(folder)
            .map_err(|error| error.to_string())
            .and_then(|trust| trust.check_signer(&signer.certificate, SystemTime::now()))
            .map_err(Error::UntrustedSigner)
    }
}
