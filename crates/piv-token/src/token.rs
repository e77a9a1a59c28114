//! One card, from insertion to removal. Everything that sends an APDU is under here.

mod data;
mod identity;
mod keys;
mod login;
mod manage;
mod operate;
mod protection;
mod resume;
mod tries;

pub use identity::Description;
pub use keys::{Key, Slot};
pub use login::PinEntry;
pub use tries::Tries;

use std::collections::HashMap;
use std::sync::Arc;

use crate::Config;
use piv_core::settings::Settings;
use piv_core::{Bytes, Card, DataObject, PinReference, Sharing, Transaction, unless_broken};

use crate::error::{Error, Result};

pub struct Token {
    card: Card,
    state: State,
    /// Whether the card has left, or may have.
    lost: bool,
}

/// What is known of the card. It is apart from `Card` so that a transaction can borrow it.
struct State {
    config: Arc<Config>,
    identity: Description,
    protection: protection::Protection,
    pin_reference: PinReference,
    tries: tries::Tries,
    login: Option<login::Login>,
    keys: keys::Keys,
    data: HashMap<DataObject, Option<Bytes>>,
    proof: Option<resume::Proof>,
}

impl Token {
    /// Asks the card in `reader` for its [description](Self::description), in one transaction.
    pub fn open(reader: &str, config: impl Into<Arc<Config>>) -> Result<Self> {
        let mut token = Self {
            card: Card::connect(reader, Sharing::Shared)?,
            state: State::new(&config.into()),
            lost: false,
        };
        match token.with_card(State::probe) {
            Err(Error::Card(piv_core::Error::ApplicationNotFound(status))) => {
                Err(Error::NotPiv(status))
            }
            result => result.map(|()| token),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.state.config.settings
    }

    pub fn description(&self) -> &Description {
        &self.state.identity
    }

    pub fn tries(&self) -> Tries {
        self.state.tries
    }

    pub fn is_lost(&self) -> bool {
        self.lost
    }

    pub fn mark_lost(&mut self) {
        self.lost = true;
        self.card.release();
    }

    /// Runs `body` in one transaction, and again if a reset or another program's secure messaging
    /// broke it off. A `body` that has sent a secret must not return such an error as it is.
    fn with_card<T>(
        &mut self,
        mut body: impl FnMut(&mut State, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        use piv_core::Error::{CardRemoved, CardReset, SecureMessaging};
        if self.lost {
            return Err(CardRemoved.into());
        }
        let mut attempts = 1;
        let result = loop {
            let result = self.card.transaction(|card| {
                self.state.protect(card)?;
                body(&mut self.state, card)
            });
            match result {
                Err(Error::Card(error @ (CardReset | SecureMessaging { .. })))
                    if attempts < MAX_ATTEMPTS =>
                {
                    log::debug!("starting over: {error}");
                    attempts += 1;
                }
                result => break result,
            }
        };
        self.lost = result.as_ref().is_err_and(Error::loses_card);
        // While logged in the connection keeps the card powered, and tells us if it leaves.
        if self.lost || self.state.login.is_none() {
            self.card.release();
            self.state.forget_private_data();
        }
        result
    }
}

const MAX_ATTEMPTS: usize = 3;

impl State {
    fn new(config: &Arc<Config>) -> Self {
        Self {
            config: config.clone(),
            identity: Description::default(),
            protection: protection::Protection::default(),
            pin_reference: PinReference::Application,
            tries: tries::Tries::default(),
            login: None,
            keys: keys::Keys::default(),
            data: HashMap::new(),
            proof: None,
        }
    }

    fn probe(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        twice(card, |card| card.select_piv())?;
        self.choose_protection(card)?;
        self.pin_reference = card.discovery()?.preferred_pin();
        self.read_identifiers(card)?;
        self.read_tries(card)?;
        self.read_names(card)?;
        self.prepare_proof(card)
    }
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
