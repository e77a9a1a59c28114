//! The security officer, and every command that writes to the card.

use piv_core::yubico::{KeyPolicy, SlotMetadata};
use piv_core::{
    Algorithm, Certificate, DataObject, Draft, Error as CardError, KeySlot, Occupancy, PinStatus,
    PrivateKey, PublicKey, Puk, SymmetricKey, Transaction,
};

use super::login::{Login, parse_new, refuses_value};
use super::{State, Token};
use crate::error::{Error, Result, ensure};
use crate::locked::Locked;

pub(super) enum Officer {
    ManagementKey(Locked),
    /// A card cannot check a PUK alone, so it has not seen this one yet.
    Puk(Locked),
}

impl Token {
    /// `secret` is the management key in hexadecimal, or the PUK. Their lengths tell them apart.
    pub fn login_officer(&mut self, secret: &[u8]) -> Result<()> {
        if let Ok(puk) = Puk::new(secret) {
            self.state.login = Some(Login::Officer(Officer::Puk(Locked::new(
                puk.card_format(),
            )?)));
            return Ok(());
        }
        let key = SymmetricKey::decode_hex(secret)
            .map_err(|error| Error::MalformedSecret(error.to_string()))?;
        self.with_card(|state, card| {
            let officer = Officer::ManagementKey(Locked::new(&key)?);
            card.log_in_as_administrator(&key)?;
            state.login = Some(Login::Officer(officer));
            Ok(())
        })
    }

    /// C_InitPIN.
    pub fn unblock_pin(&mut self, new: &[u8]) -> Result<()> {
        let Some(Login::Officer(Officer::Puk(puk))) = &self.state.login else {
            log::warn!("C_InitPIN needs the security officer's login with the PUK");
            return Err(Error::LoginNeeded("log in first"));
        };
        let (puk, new) = (Puk::new(puk.expose())?, parse_new(new)?);
        self.with_card(|state, card| match card.unblock_pin(&puk, &new) {
            Ok(()) => {
                state.tries.note(PinStatus::Verified);
                state.read_tries(card).or(Ok(()))
            }
            Err(CardError::Refused { status, .. }) if refuses_value(status) => {
                Err(Error::NewValueRefused)
            }
            Err(error) => {
                // So that a caller who tries again does not spend the PUK's other tries.
                state.login = None;
                Err(error.into())
            }
        })
    }

    pub fn generate(
        &mut self,
        slot: KeySlot,
        algorithm: Algorithm,
        policy: KeyPolicy,
    ) -> Result<()> {
        self.write_slot(slot, None, |card| {
            let has_policies = card.yubico_version()?.is_some();
            let pin_is_standard = policy.pin.is_none_or(|pin| pin == slot.pin_policy());
            ensure(has_policies || pin_is_standard, Error::NoPolicies)?;
            let policy = if pin_is_standard {
                KeyPolicy::default()
            } else {
                policy
            };
            let public = card
                .yubico_generate_key_pair(slot, algorithm, policy)
                .map_err(unsupported)?;
            keep_public_half(card, slot, &public)
        })
    }

    pub fn import_key(&mut self, slot: KeySlot, key: &PrivateKey) -> Result<()> {
        self.write_slot(slot, Some(key.public_key()), |card| {
            card.yubico_import_key(slot, key, KeyPolicy::default())
                .map_err(unsupported)?;
            keep_public_half(card, slot, key.public_key())
        })
    }

    /// A certificate for the slot's own key replaces the old one; any other is refused.
    pub fn import_certificate(&mut self, slot: KeySlot, certificate: &Certificate) -> Result<()> {
        self.as_administrator(Some(slot), |card| {
            let present = match (card.yubico_key_metadata(slot)?, stored(card, slot)?) {
                (SlotMetadata::Key(key), _) => Some(Ok(key.public_key)),
                (_, stored) => stored.map(|stored| stored.public_key()),
            };
            if present.is_some_and(|key| key != certificate.public_key()) {
                return Err(Error::OtherKey(slot));
            }
            Ok(card.store_certificate(slot, certificate)?)
        })
    }

    pub fn destroy_key(&mut self, slot: KeySlot) -> Result<()> {
        self.as_administrator(Some(slot), |card| {
            if !card.destroy_key(slot)? && stored(card, slot)?.is_some_and(|c| c.is_unsigned()) {
                card.delete_certificate(slot)?;
            }
            Ok(())
        })
    }

    /// The key stays usable: where only the certificate knew its public half, that is kept.
    pub fn destroy_certificate(&mut self, slot: KeySlot) -> Result<()> {
        let key = self.state.keys.key(slot).map(|key| key.public.clone());
        self.as_administrator(Some(slot), |card| {
            Ok(match (&key, card.yubico_key_metadata(slot)?) {
                (Some(key), SlotMetadata::Unknown) => {
                    card.store_certificate(slot, &Draft::placeholder(key)?)
                }
                _ => card.delete_certificate(slot),
            }?)
        })
    }

    /// Empty content deletes.
    pub fn write_data(&mut self, object: DataObject, content: &[u8]) -> Result<()> {
        self.state.data.remove(&object);
        self.as_administrator(None, |card| {
            if object == DataObject::PRINTED_INFORMATION && card.yubico_keeps_management_key()? {
                return Err(Error::HoldsManagementKey);
            }
            Ok(card.put_data(object, content)?)
        })?;
        if object == DataObject::DISCOVERY {
            self.state.pin_reference = self
                .with_card(|_, card| Ok(card.discovery()?))?
                .preferred_pin();
        }
        self.state.keys.forget_history();
        Ok(())
    }

    pub fn require_management_key(&self) -> Result<()> {
        self.state.management_key().map(drop)
    }

    /// Runs `write` unless the slot holds a key other than `same`. The card is asked, not our memory.
    fn write_slot(
        &mut self,
        slot: KeySlot,
        same: Option<&PublicKey>,
        write: impl Fn(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<()> {
        self.manage(Some(slot), |state, card| {
            match card.occupancy(slot, &[])? {
                Occupancy::Key(Some(present)) if Some(&present) == same => {}
                Occupancy::Key(_) => {
                    return Err(Error::Occupied(slot));
                }
                Occupancy::Unknown => log::warn!("the card cannot show that slot {slot} is empty"),
                Occupancy::Empty | Occupancy::NoKeyAnswers => {}
            }
            state.authenticate(card)?;
            write(card)
        })
    }

    fn as_administrator(
        &mut self,
        slot: Option<KeySlot>,
        write: impl Fn(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<()> {
        self.manage(slot, |state, card| {
            state.authenticate(card)?;
            write(card)
        })
    }

    /// Whatever became of `slot`, it is read anew.
    fn manage(
        &mut self,
        slot: Option<KeySlot>,
        body: impl FnMut(&mut State, &mut Transaction<'_>) -> Result<()>,
    ) -> Result<()> {
        self.require_management_key()?;
        let result = self.with_card(body);
        if let Some(slot) = slot {
            self.state.keys.forget(slot);
            self.state.data.clear();
        }
        result.and(self.load_slots(slot))
    }
}

impl State {
    fn management_key(&self) -> Result<&[u8]> {
        match &self.login {
            Some(Login::Officer(Officer::ManagementKey(key))) => Ok(key.expose()),
            _ => Err(Error::LoginNeeded("log in first")),
        }
    }

    /// Anew in each transaction, because other programs may have had the card in between.
    fn authenticate(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        match card.log_in_as_administrator(self.management_key()?) {
            Err(CardError::Authentication { .. }) => {
                self.login = None;
                Err(Error::LoginNeeded("log in first"))
            }
            result => Ok(result.map(drop)?),
        }
    }
}

fn stored(card: &mut Transaction<'_>, slot: KeySlot) -> Result<Option<Certificate>> {
    Ok(super::unless_broken(card.certificate(slot))?.ok())
}

/// Makes a new key visible to the next process and to other software.
fn keep_public_half(card: &mut Transaction<'_>, slot: KeySlot, key: &PublicKey) -> Result<()> {
    match stored(card, slot)? {
        Some(certificate) if certificate.public_key().as_ref() == Ok(key) => return Ok(()),
        Some(_) => log::warn!("replacing the certificate in slot {slot}, whose key was gone"),
        None => {}
    }
    Ok(card.store_certificate(slot, &Draft::placeholder(key)?)?)
}

/// The card lacks the command, or that kind of key in that slot.
fn unsupported(error: CardError) -> Error {
    match error {
        CardError::Refused { status, .. } => Error::KeyRefused(status),
        _ => error.into(),
    }
}
