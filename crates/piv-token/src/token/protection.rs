//! Contactless cards, secure messaging and the virtual contact interface.

use std::time::SystemTime;

use piv_core::data::SmSigner;
use piv_core::{Cvc, DataObject, Error as CardError, Interface, Transaction};
use piv_verify::Trust;

use super::{State, Token, twice};
use crate::error::{Error, Result};

#[derive(Default)]
pub(super) struct Protection {
    /// The signer that was accepted for this card, if secure messaging is in use.
    signer: Option<SmSigner>,
    /// What names the card's key for secure messaging.
    cvc: Option<Cvc>,
    is_contactless: bool,
    pairing: Pairing,
    restriction: Option<Restriction>,
    /// How the card falls short of the settings.
    flaw: Option<Error>,
}

/// Why a card gets no secret. By radio it then serves only slot 9E.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restriction {
    /// It is contactless, and has no secure messaging.
    NoSecureMessaging,
    /// It is contactless, and has no virtual contact interface.
    NoVirtualContact,
    /// It wants a pairing code, and the settings have none.
    NoPairingCode,
    /// It has refused the pairing code.
    WrongPairingCode,
    /// It falls short of the settings. [`Token::vet`] says how.
    Settings,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Pairing {
    #[default]
    NotNeeded,
    Due,
    Done,
}

impl Token {
    /// Fails if the card falls short of the settings `secure_messaging` and `trust`. Such a card
    /// can be looked at, and gets no secret.
    pub fn vet(&self) -> Result<()> {
        self.state.protection.flaw.clone().map_or(Ok(()), Err)
    }

    /// What keeps every secret from this card, apart from the setting `nfc_pin`.
    pub fn restriction(&self) -> Option<Restriction> {
        self.state.protection.restriction
    }

    /// Why no PIN can go to this card, if that is so.
    pub fn pin_bar(&mut self) -> Result<Option<&'static str>> {
        self.with_card(State::pin_bar)
    }

    /// Whether `object` can be read over this interface.
    pub fn reaches(&self, object: DataObject) -> bool {
        self.state.protection.reaches(object)
    }
}

impl Restriction {
    pub(super) fn reason(self) -> &'static str {
        match self {
            Self::NoSecureMessaging => "the contactless card has no secure messaging",
            Self::NoVirtualContact => "the contactless card has no virtual contact interface",
            Self::NoPairingCode => "the contactless card needs the setting pairing_code",
            Self::WrongPairingCode => "the pairing code is wrong",
            Self::Settings => "the card does not meet the settings secure_messaging and trust",
        }
    }
}

impl Protection {
    pub fn reaches(&self, object: DataObject) -> bool {
        !self.is_contactless || self.restriction.is_none() || object.is_contactless()
    }

    pub fn restriction(&self) -> Option<Restriction> {
        self.restriction
    }

    /// A logout or a new session withdraws the pairing code.
    pub fn forget_pairing(&mut self) {
        if self.pairing == Pairing::Done {
            self.pairing = Pairing::Due;
        }
    }
}

impl State {
    /// Decides once for each card. If secure messaging is due and fails, so does the token.
    pub(super) fn choose_protection(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let contactless = twice(card, |card| card.interface())? == Interface::Contactless;
        let offered = card.select_piv()?.offers_secure_messaging();
        let required = self.config.settings.require_secure_messaging;
        self.protection.is_contactless = contactless;
        self.protection.flaw = (required && !offered).then_some(Error::NoSecureMessaging);
        if offered && (required || contactless) && self.protection.signer.is_none() {
            let signer = card.secure_messaging_signer()?;
            self.protection.flaw = self.judge(&signer).err();
            self.protection.signer = self.protection.flaw.is_none().then_some(signer);
            self.protect(card)?;
        }
        self.protection.restriction = match self.protection.flaw {
            Some(_) => Some(Restriction::Settings),
            None if contactless => self.open_by_radio(card)?,
            None => None,
        };
        if let Some(restriction) = self.protection.restriction.filter(|_| contactless) {
            log::warn!(
                "only slot 9E is available by radio: {}",
                restriction.reason()
            );
        }
        Ok(())
    }

    /// Establishes secure messaging if it is in use and has no keys, with the same card as before,
    /// and opens the virtual contact interface where that takes the pairing code.
    pub(super) fn protect(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let signer = self.protection.signer.as_ref();
        if let Some(signer) = signer.filter(|_| !card.has_session_keys()) {
            twice(card, |card| card.select_piv())?;
            let cvc = card.establish_with_signer(signer)?;
            let known = self.protection.cvc.get_or_insert_with(|| cvc.clone());
            if *known != cvc {
                self.protection.pairing = Pairing::NotNeeded;
                return Err(Error::OtherCard);
            }
            self.protection.forget_pairing();
        }
        if self.protection.pairing == Pairing::Due {
            self.pair(card)?;
            self.protection.pairing = Pairing::Done;
        }
        Ok(())
    }

    pub(super) fn select(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        Ok(twice(card, |card| card.select_piv()).map(drop)?)
    }

    fn open_by_radio(&mut self, card: &mut Transaction<'_>) -> Result<Option<Restriction>> {
        if !card.is_secure() {
            return Ok(Some(Restriction::NoSecureMessaging));
        }
        let discovery = card.discovery()?;
        Ok(if !discovery.has_virtual_contact() {
            Some(Restriction::NoVirtualContact)
        } else if !discovery.needs_pairing_code() {
            None
        } else if self.config.settings.pairing_code.is_none() {
            Some(Restriction::NoPairingCode)
        } else {
            match self.pair(card) {
                Err(CardError::Authentication { .. }) => Some(Restriction::WrongPairingCode),
                result => {
                    result?;
                    self.protection.pairing = Pairing::Done;
                    None
                }
            }
        })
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
