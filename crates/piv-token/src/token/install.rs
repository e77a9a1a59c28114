//! Putting a key into a slot, with the certificate that keeps its public half.

use std::time::Duration;

use piv_core::data::Mark;
use piv_core::yubico::{KeyPolicy, Request, SlotMetadata, TouchPolicy};
use piv_core::{
    Algorithm, Certificate, Draft, KeySlot, Occupancy, Pin, PinPolicy, PrivateKey, PublicKey,
    Transaction,
};
use piv_verify::SignatureAlgorithm;

use super::gate::Secret;
use super::manage::{admissible, explain_refusal};
use super::{Consent, Erasure, State, Token};
use crate::error::{Error, Result, ensure};
use crate::{Key, Slot};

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
    /// Whether a fingerprint is to serve in place of the PIN.
    pub matches_finger: bool,
    /// Whether it may replace a key.
    pub consent: Consent,
    /// The PIN, to sign its certificate and to check that the slot's earlier keys are gone.
    pub pin: Option<&'a Pin>,
    /// The certificate that came with an imported key.
    pub certificate: Option<&'a Certificate>,
    /// Its certificate otherwise. Without either it gets an unsigned one.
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
    /// Its further extensions, each in DER.
    pub extensions: &'a [u8],
}

/// A key that is on the card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Installed {
    /// Its public half, which a standard card tells only this once.
    pub public: PublicKey,
    /// What became of the slot's earlier keys.
    pub erasure: Result<Erasure>,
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
            pin: None,
            matches_finger: false,
            certificate: None,
            self_signed: None,
        }
    }

    /// What it asks of the card.
    pub fn request(&self) -> Request {
        let (algorithm, is_generated) = match self.source {
            KeySource::Generate(algorithm) => (algorithm, true),
            KeySource::Import(key) => (key.public_key().algorithm(), false),
        };
        Request {
            algorithm,
            policy: self.policy,
            is_generated,
            matches_finger: self.matches_finger,
        }
    }
}

impl Token {
    /// Makes or imports a key, and stores a certificate by which other programs find it.
    pub fn install(&mut self, new: &NewKey<'_>) -> Result<Installed> {
        let fits = |certificate: &Certificate| matches!(new.source, KeySource::Import(key) if certificate.public_key().as_ref() == Ok(key.public_key()));
        ensure(new.certificate.is_none_or(fits), Error::OtherKey(new.slot))?;
        self.write(&[new.slot], |state, card| {
            let abilities = card.abilities()?;
            let request = admissible(card, &abilities, new.slot, new.request())?;
            // First, because a slip at the pad must not strand a key that is half installed.
            state.unlock(card, new.pin.filter(|pin| pin.is_at_pad()))?;
            let found = state.examine(card, new.slot)?;
            let replaces =
                new.consent == Consent::Given || state.require_room(card, new, &found)?;
            let new = &NewKey {
                policy: without_inheritance(request.policy, &found),
                ..*new
            };

            state.authenticate(card)?;
            let public = state
                .put_key(card, new)
                .map_err(|error| explain_refusal(error, &abilities, &request))?;
            state.visit.done = Some("the new key is in the slot");
            // Asking a slot whose key wants a touch could wait for one each time.
            let can_ask = new
                .policy
                .touch
                .is_none_or(|touch| touch == TouchPolicy::Never);
            let (public, erasure) = match replaces && found.metadata != SlotMetadata::Empty {
                true if can_ask => state.erase_earlier_keys(card, new, public)?,
                true => (public, Ok(Erasure::Unchecked)),
                false => (public, Ok(Erasure::Checked)),
            };
            let key = state.key_as_made(card, new, public)?;
            Ok(Installed {
                erasure,
                certified: state.certify(card, &key, new, found.certificate),
                public: key.public,
            })
        })
    }
}

impl State {
    /// The card is asked, not our memory. Tells whether the slot may hold a key all the same.
    fn require_room(
        &mut self,
        card: &mut Transaction<'_>,
        new: &NewKey<'_>,
        found: &Slot,
    ) -> Result<bool> {
        let slot = new.slot;
        let is_imported = |key: &PublicKey| matches!(new.source, KeySource::Import(new) if new.public_key() == key);
        let is_doubtful = match self.occupancy(card, slot, new.pin)? {
            Occupancy::Key(Some(present)) if is_imported(&present) => {
                return self.require_same_key(card, slot, present).map(|()| false);
            }
            Occupancy::Key(_) => return Err(Error::Occupied(slot)),
            Occupancy::Unknown => self
                .allow_doubt(format!("slot {slot} is empty"))
                .map(|()| true)?,
            Occupancy::Empty | Occupancy::NoKeyAnswers => false,
        };
        let is_orphan = found.container.as_ref().is_some_and(|c| Mark::is_orphan(c));
        let is_lost = found.signed_certificate().is_some_and(|certificate| {
            !is_orphan && !certificate.public_key().is_ok_and(|key| is_imported(&key))
        });
        ensure(!is_lost, Error::HoldsCertificate(slot))?;
        self.require_readable(found).map(|()| is_doubtful)
    }

    /// Importing the key that is there loses nothing, but a certificate can outlive its key.
    fn require_same_key(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        key: PublicKey,
    ) -> Result<()> {
        if self.described_key(card, slot)?.is_some() {
            return Ok(());
        }
        let answers = self.answers(
            card,
            slot,
            &Mark {
                throwaways: vec![key],
            },
            None,
        )?;
        ensure(answers.working.is_empty(), Error::Occupied(slot))?;
        match answers.is_conclusive() {
            true => Ok(()),
            false => self.allow_doubt(format!("slot {slot} holds no other key")),
        }
    }

    /// The new key came first, because the card might have refused it. On a card with one key in a
    /// slot the throwaways replace it, so it is then made again.
    fn erase_earlier_keys(
        &mut self,
        card: &mut Transaction<'_>,
        new: &NewKey<'_>,
        mut public: PublicKey,
    ) -> Result<(PublicKey, Result<Erasure>)> {
        let mut mark = Mark {
            throwaways: vec![public.clone()],
        };
        self.overwrite_others(card, new.slot, &mut mark, new.pin)?;
        if mark.throwaways.len() > 1 {
            public = self.put_key(card, new)?;
            mark.throwaways.push(public.clone());
        }
        Ok((public, self.check_erasure(card, new.slot, &mark, new.pin)))
    }

    /// With the policies that the card has given it, which must be no weaker than was asked.
    fn key_as_made(
        &mut self,
        card: &mut Transaction<'_>,
        new: &NewKey<'_>,
        public: PublicKey,
    ) -> Result<Key> {
        let described = self.described_key(card, new.slot)?;
        let Some(key) = described.filter(|key| key.public == public) else {
            return Ok(Key::new(new.slot, public, new.policy));
        };
        if is_weaker(key.stated, new.policy) {
            self.clear(card, new.slot, None)?;
            self.visit.done = None;
            return Err(Error::PolicyIgnored);
        }
        Ok(key)
    }

    fn put_key(&mut self, card: &mut Transaction<'_>, new: &NewKey<'_>) -> Result<PublicKey> {
        match new.source {
            KeySource::Generate(_) => {
                Ok(card.yubico_generate_as_requested(new.slot, &new.request())?)
            }
            KeySource::Import(key) => {
                self.present(card, Secret::PrivateKey(new.slot, key, new.request()))?;
                Ok(key.public_key().clone())
            }
        }
    }

    /// An unsigned certificate goes first, so that the public half is on the card whatever happens.
    fn certify(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        new: &NewKey<'_>,
        old: Option<Certificate>,
    ) -> Result<Certified> {
        let (slot, wanted) = (key.slot, new.self_signed);
        if let Some(delivered) = new.certificate {
            self.put_certificate(card, slot, &Draft::placeholder(&key.public)?)?;
            return self
                .put_certificate(card, slot, delivered)
                .map(|()| Certified::AsAsked);
        }
        match old {
            Some(old) if old.public_key().as_ref() != Ok(&key.public) => {
                log::warn!("replacing the certificate in slot {slot}, whose key is gone");
            }
            Some(old) if wanted.is_none() || !old.is_unsigned() => {
                // Again, so that no note says that its key is gone.
                return self
                    .put_certificate(card, slot, &old)
                    .map(|()| Certified::AsAsked);
            }
            _ => {}
        }
        let Some(wanted) = wanted else {
            self.put_certificate(card, slot, &Draft::placeholder(&key.public)?)?;
            return Ok(Certified::AsAsked);
        };
        let draft = Draft {
            subject: wanted.subject,
            public_key: &key.public,
            lifetime: wanted.lifetime,
        };
        self.put_certificate(card, slot, &draft.unsigned()?)?;
        let Some((_, identifier)) = SignatureAlgorithm::usual_for(&key.public) else {
            return Ok(Certified::Unsigned(Error::CannotSign(
                key.public.algorithm(),
            )));
        };
        match draft.signed_with(wanted.extensions, &identifier, |data| {
            self.sign_with_pin(card, key, data, new.pin)
        }) {
            Ok(certificate) => self.put_certificate(card, slot, &certificate)?,
            Err(error) => return Ok(Certified::Unsigned(error)),
        }
        Ok(Certified::AsAsked)
    }
}

/// CanoKey gives a new key the policies of the old one, unless it is told others.
fn without_inheritance(asked: KeyPolicy, found: &Slot) -> KeyPolicy {
    let SlotMetadata::Key(old) = &found.metadata else {
        return asked;
    };
    let usual = found.slot.pin_policy();
    let pin = old
        .policy
        .pin
        .filter(|pin| *pin != usual && usual != PinPolicy::Never);
    let touch = old
        .policy
        .touch
        .filter(|touch| *touch != TouchPolicy::Never);
    KeyPolicy {
        pin: asked.pin.or(pin.map(|_| usual)),
        touch: asked.touch.or(touch.map(|_| TouchPolicy::Never)),
    }
}

fn is_weaker(given: KeyPolicy, asked: KeyPolicy) -> bool {
    use {PinPolicy as Pin, TouchPolicy as Touch};
    matches!(
        given.pin.zip(asked.pin),
        Some((Pin::Never, Pin::Once) | (Pin::Never | Pin::Once, Pin::Always))
    ) || matches!(
        given.touch.zip(asked.touch),
        Some((Touch::Never, Touch::Cached) | (Touch::Never | Touch::Cached, Touch::Always))
    )
}
