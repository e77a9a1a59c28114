//! One card, from insertion to removal. Everything that sends an APDU is under here.
//!
//! Four things have one definition each: which card this is (`identity`), how a secret is sent
//! (`gate`), how a login ends (`login`, and the lock in `visit`), and what a slot holds (`slots`).

mod check;
mod credentials;
mod custody;
mod data;
mod description;
mod destroy;
mod factory;
mod gate;
mod glimpse;
mod identity;
mod install;
mod keys;
mod login;
mod manage;
mod operate;
mod protection;
mod reading;
mod relocate;
mod resume;
mod slots;
mod survey;
mod tries;
mod uses;
mod visit;

pub use check::Usage;
pub use custody::NewManagementKey;
pub use description::Description;
pub use destroy::{Deletion, Erasure};
pub use factory::Retries;
pub use install::{Certified, Installed, KeySource, NewKey, SelfSigned};
pub use login::PinEntry;
pub use manage::Consent;
pub use protection::Restriction;
pub use survey::Facts;
pub use tries::Tries;

use std::collections::HashMap;
use std::mem::take;
use std::sync::Arc;

use piv_core::settings::Settings;
use piv_core::transport::Monitor;
use piv_core::{Bytes, Card, DataObject, Error as CardError, PinReference, Sharing, Transaction};

use crate::refusals::Refusals;
use crate::{Config, Error, Result};

/// One PIV card. Dropping it ends its login, which locks the card.
pub struct Token {
    reader: String,
    card: Card,
    presence: Presence,
    visits: u64,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Here,
    /// It has left, and is taken back if it proves itself.
    Away,
    Gone,
}

/// What is known of the card. It is apart from `Card` so that a transaction can borrow it.
struct State {
    config: Arc<Config>,
    description: Description,
    identity: identity::Identity,
    proof: Option<resume::Proof>,
    protection: protection::Protection,
    pin_reference: PinReference,
    tries: Tries,
    login: login::Login,
    /// Whether a secret that we sent may still hold on the card.
    unlocked: bool,
    /// Whether that is the management key.
    is_administered: bool,
    /// Whether the last command that we sent was an accepted PIN.
    pin_is_last: bool,
    uses: uses::Uses,
    refusals: Refusals,
    slots: slots::Slots,
    data: HashMap<DataObject, Option<Bytes>>,
    visit: visit::Visit,
}

impl Token {
    /// The one PIV card in the readers that the settings show.
    pub fn find(config: impl Into<Arc<Config>>) -> Result<Self> {
        let (config, monitor) = (config.into(), Monitor::default());
        let mut readers = monitor.names()?;
        readers.retain(|name| config.settings.shows_reader(name));
        Self::find_among(&readers, config)
    }

    /// The one PIV card in `readers`.
    pub fn find_among(readers: &[String], config: impl Into<Arc<Config>>) -> Result<Self> {
        let config = config.into();
        let (mut tokens, mut why_none) = (Vec::new(), CardError::NoCard.into());
        for reader in readers {
            match Self::open(reader, config.clone()) {
                Err(Error::Card(CardError::NoCard | CardError::NoReader)) => {}
                Err(error @ (Error::NotPiv(_) | Error::Card(CardError::MuteCard))) => {
                    why_none = error
                }
                // One that cannot be asked may be the one that is meant.
                token => tokens.push((reader.clone(), token)),
            }
        }
        match tokens.len() {
            0 | 1 => tokens.pop().ok_or(why_none)?.1,
            _ => Err(Error::SeveralCards(
                tokens.into_iter().map(|(name, _)| name).collect(),
            )),
        }
    }

    /// Asks the card in `reader` for its [description](Self::description), in one transaction.
    pub fn open(reader: &str, config: impl Into<Arc<Config>>) -> Result<Self> {
        let state = State::new(config.into());
        let mut token = Self {
            reader: reader.to_owned(),
            card: connect(reader, &state.config)?,
            presence: Presence::Here,
            visits: 0,
            state,
        };
        match token.with_card(State::probe) {
            Err(Error::Card(CardError::ApplicationNotFound(status))) => Err(Error::NotPiv(status)),
            result => result.map(|()| token),
        }
    }

    /// Starts anew with whichever card is in the reader, because another program may have changed
    /// what was read. During a login it does nothing: the login belongs to the card as it was.
    pub fn refresh(&mut self) -> Result<()> {
        self.start_anew(|_, _| Ok(()))
    }

    /// The same for a caller who has been promised this card. Its keys may have changed; if its
    /// hardware serial or else its CHUID has, it is lost.
    pub fn refresh_same_card(&mut self) -> Result<()> {
        self.start_anew(|old, fresh| {
            fresh.with_card(|state, card| state.identity.succeed(&old.state.identity, card))
        })
    }

    /// The name of its reader.
    pub fn reader(&self) -> &str {
        &self.reader
    }

    /// The settings that it was opened with.
    pub fn settings(&self) -> &Settings {
        &self.state.config.settings
    }

    /// What the card is called, and what it is.
    pub fn description(&self) -> &Description {
        &self.state.description
    }

    /// Where the card has been seen to leave the standard.
    pub fn quirks(&self) -> piv_core::Quirks {
        self.card.quirks()
    }

    fn start_anew(&mut self, check: impl FnOnce(&Self, &mut Self) -> Result<()>) -> Result<()> {
        if self.is_logged_in() {
            return Ok(());
        }
        self.settle()?;
        self.state.refusals.stop_clock();
        let fresh = Self::open(&self.reader, self.state.config.clone())
            .and_then(|mut fresh| check(self, &mut fresh).map(|()| fresh));
        self.state.refusals.start_clock();
        let mut fresh = fresh.inspect_err(|error| {
            if error.is_removal() || matches!(error, Error::NotPiv(_) | Error::OtherCard) {
                self.presence = Presence::Gone;
            }
        })?;
        let (old, new) = (&mut self.state, &mut fresh.state);
        if old.description.serial == new.description.serial {
            new.refusals = take(&mut old.refusals);
            new.tries.inherit(old.tries);
            new.slots.inherit(take(&mut old.slots));
        }
        fresh.visits += self.visits;
        *self = fresh;
        Ok(())
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        if let Err(error) = self.logout() {
            log::warn!("the card may still be unlocked: {error}");
        }
    }
}

impl State {
    fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            description: Description::default(),
            identity: identity::Identity::default(),
            proof: None,
            protection: protection::Protection::default(),
            pin_reference: PinReference::Application,
            tries: Tries::default(),
            login: login::Login::default(),
            unlocked: false,
            is_administered: false,
            pin_is_last: false,
            uses: uses::Uses::default(),
            refusals: Refusals::default(),
            slots: slots::Slots::default(),
            data: HashMap::new(),
            visit: visit::Visit::default(),
        }
    }

    fn probe(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        // An earlier attempt may have broken off because the card was swapped.
        self.slots = slots::Slots::default();
        twice(card, |card| card.select_piv())?;
        self.choose_protection(card)?;
        if self.config.settings.pin_pad && self.protection.restriction().is_none() {
            self.description.pad = card.pad();
        }
        self.pin_reference = card.discovery()?.preferred_pin();
        self.read_identifiers(card)?;
        self.read_tries(card)?;
        if !self.glimpse(card)? {
            self.read_names(card)?;
            self.choose_witness();
        }
        self.prepare_proof(card)
    }
}

fn connect(reader: &str, config: &Config) -> Result<Card> {
    let mut card = Card::connect(reader, Sharing::Shared)?;
    if !config.settings.extended_lengths {
        card.avoid_extended_lengths();
    }
    if !config.vendor_commands {
        card.avoid_vendor_commands();
    }
    if let Some(observer) = &config.observer {
        card.observe(observer.clone());
    }
    Ok(card)
}

/// Asks once more after an answer that may be a passing fault, or another application's.
fn twice<T>(
    card: &mut Transaction<'_>,
    mut ask: impl FnMut(&mut Transaction<'_>) -> piv_core::Result<T>,
) -> piv_core::Result<T> {
    use piv_core::Error::{ApplicationNotFound, Malformed, Refused};
    match ask(card) {
        Err(error @ (ApplicationNotFound(_) | Malformed(_) | Refused { .. })) => {
            log::debug!("asking again: {error}");
            card.doubt_selection();
            ask(card)
        }
        result => result,
    }
}
