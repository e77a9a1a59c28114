//! Putting a key into a slot, with the certificate that keeps its public half.

use std::time::Duration;

use piv_core::yubico::KeyPolicy;
use piv_core::{
    Algorithm, Draft, Error as CardError, KeySlot, Occupancy, Pin, PrivateKey, PublicKey,
    Transaction,
};
use piv_verify::SignatureAlgorithm;

use super::gate::Secret;
use super::manage::stored;
use super::{Consent, State, Token};
use crate::Key;
use crate::error::{Error, Result, ensure};

/// A key to make or to import.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct NewKey<'a> {
    /// Where it goes.
    pub slot: KeySlot,
    /// Where it comes from.
    pub source: KeySource<'a>,
    /// Its policies. Only a token takes any but the slot's usual ones.
    pub policy: KeyPolicy,
    /// Whether it may replace a key.
    pub consent: Consent,
    /// Its certificate. Without this it gets an unsigned one.
    pub self_signed: Option<SelfSigned<'a>>,
}

/// Where a new key comes from.
#[derive(Clone, Copy)]
pub enum KeySource<'a> {
    /// The card makes it.
    Generate(Algorithm),
    /// The card gets it.
    Import(&'a PrivateKey),
}

/// A certificate that a new key signs for itself.
#[derive(Clone, Copy)]
pub struct SelfSigned<'a> {
    /// Its subject, a name in DER.
    pub subject: &'a [u8],
    /// How long it is valid, from now.
    pub lifetime: Duration,
    /// The PIN, if the key needs it.
    pub pin: Option<&'a Pin>,
    /// Is called just before the token waits for a touch.
    pub announce_touch: &'a dyn Fn(),
}

/// A key that is on the card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Installed {
    /// Its public half, which a standard card tells only this once.
    pub public: PublicKey,
    /// What became of its certificate.
    pub certified: Result<Certified>,
}

/// The certificate beside a new key.
#[derive(Clone, Debug)]
pub enum Certified {
    /// It is the one that was asked for, or the slot had one for this key already.
    AsAsked,
    /// It is unsigned, because the key did not sign for this reason.
    Unsigned(Error),
}

impl<'a> NewKey<'a> {
    /// With the slot's usual policies and an unsigned certificate, into a slot without a key.
    pub fn new(slot: KeySlot, source: KeySource<'a>) -> Self {
        Self {
            slot,
            source,
            policy: KeyPolicy::default(),
            consent: Consent::Withheld,
            self_signed: None,
        }
    }
}

impl Token {
    /// Makes or imports a key, and stores a certificate by which other programs find it.
    pub fn install(&mut self, new: &NewKey<'_>) -> Result<Installed> {
        self.write(Some(new.slot), |state, card| {
            let has_policies =
                new.policy == KeyPolicy::default() || card.yubico_version()?.is_some();
            ensure(has_policies, Error::NoPolicies)?;
            if new.consent == Consent::Withheld {
                state.require_room(card, new)?;
            }
            state.authenticate(card)?;
            let public = state.put_key(card, new).map_err(|error| match error {
                Error::Card(CardError::Refused { status, .. }) => Error::KeyRefused(status),
                error => error,
            })?;
            let key = Key::new(new.slot, public, new.policy);
            Ok(Installed {
                certified: state.certify(card, &key, new.self_signed),
                public: key.public,
            })
        })
    }
}

impl State {
    /// The card is asked, not our memory. Importing the key that is there loses nothing.
    fn require_room(&mut self, card: &mut Transaction<'_>, new: &NewKey<'_>) -> Result<()> {
        match (self.occupancy(card, new.slot, None)?, new.source) {
            (Occupancy::Key(Some(present)), KeySource::Import(key))
                if present == *key.public_key() => {}
            (Occupancy::Key(_), _) => return Err(Error::Occupied(new.slot)),
            (Occupancy::Unknown, _) => {
                log::warn!("the card cannot show that slot {} is empty", new.slot)
            }
            (Occupancy::Empty | Occupancy::NoKeyAnswers, _) => {}
        }
        Ok(())
    }

    fn put_key(&mut self, card: &mut Transaction<'_>, new: &NewKey<'_>) -> Result<PublicKey> {
        match new.source {
            KeySource::Generate(algorithm) => {
                Ok(card.yubico_generate_key_pair(new.slot, algorithm, new.policy)?)
            }
            KeySource::Import(key) => {
                self.present(card, Secret::PrivateKey(new.slot, key, new.policy))?;
                Ok(key.public_key().clone())
            }
        }
    }

    /// An unsigned certificate goes first, so that the public half is on the card whatever happens.
    fn certify(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        wanted: Option<SelfSigned<'_>>,
    ) -> Result<Certified> {
        let slot = key.slot;
        match stored(card, slot)? {
            Some(old) if old.public_key().as_ref() != Ok(&key.public) => {
                log::warn!("replacing the certificate in slot {slot}, whose key is gone");
            }
            Some(old) if wanted.is_none() || !old.is_unsigned() => return Ok(Certified::AsAsked),
            _ => {}
        }
        let Some(wanted) = wanted else {
            card.store_certificate(slot, &Draft::placeholder(&key.public)?)?;
            return Ok(Certified::AsAsked);
        };
        let draft = Draft {
            subject: wanted.subject,
            public_key: &key.public,
            lifetime: wanted.lifetime,
        };
        card.store_certificate(slot, &draft.unsigned()?)?;
        let Some((_, identifier)) = SignatureAlgorithm::usual_for(&key.public) else {
            return Ok(Certified::Unsigned(Error::CannotSign(
                key.public.algorithm(),
            )));
        };
        if key.needs_touch() {
            (wanted.announce_touch)();
        }
        match draft.signed(&identifier, |data| {
            self.sign_with_pin(card, key, data, wanted.pin)
        }) {
            Ok(certificate) => card.store_certificate(slot, &certificate)?,
            Err(error) => return Ok(Certified::Unsigned(error)),
        }
        Ok(Certified::AsAsked)
    }
}
