//! Asking for the secrets that a command needs, each at most once.
//!
//! They are asked for between transactions, so that no prompt holds up other programs.

use piv_core::yubico::KeptKeys;
use piv_core::{Bytes, DataObject, Pin};
use piv_token::Token;

use crate::failure::{Failure, Result};
use crate::{secrets, terminal};

/// The person who runs the command.
#[derive(Default)]
pub struct Holder {
    pin: Option<Pin>,
    has_declined: bool,
}

impl Holder {
    /// With a PIN that the card has just accepted.
    pub fn knowing(pin: Pin) -> Self {
        Self {
            pin: Some(pin),
            has_declined: false,
        }
    }

    /// Whether Printed Information holds more than a management key.
    pub fn printed_is_in_use(&mut self, token: &mut Token) -> Result<bool> {
        let pin = self.require_pin(token)?;
        let printed = token.read_with_pin(DataObject::PRINTED_INFORMATION, pin)?;
        Ok(printed.is_some_and(|printed| KeptKeys(&printed).has_other_data()))
    }

    /// The PIN, if it has been given. The card has checked it, so it is safe to send again.
    pub fn pin(&self) -> Option<&Pin> {
        self.pin.as_ref()
    }

    pub fn require_pin(&mut self, token: &mut Token) -> Result<&Pin> {
        let pin = match self.pin.take() {
            Some(pin) => pin,
            None => {
                let pin = secrets::pin(token)?;
                checked(token, pin)?
            }
        };
        Ok(self.pin.insert(pin))
    }

    /// Takes the PIN from the environment or from a terminal, where it can be declined `without`.
    pub fn want_pin(&mut self, token: &mut Token, without: &str) -> Result<Option<&Pin>> {
        // A holder whose PIN is blocked can still manage the card.
        if self.pin.is_none() && !self.has_declined && token.tries().left() != Some(0) {
            let pin = secrets::optional_pin(token, without)?;
            self.pin = pin.map(|pin| checked(token, pin)).transpose()?;
            self.has_declined = self.pin.is_none();
        }
        Ok(self.pin())
    }

    /// Gets the management key, for the one write that follows. The factory's is used only where
    /// the token says that it has that, or the person at the terminal does.
    pub fn administer(&mut self, token: &mut Token) -> Result<()> {
        let is_factory = token.management_key_facts()?.is_factory_value;
        let keys = match secrets::MANAGEMENT_KEY.in_environment()? {
            Some(key) => vec![key],
            None if is_factory == Some(true) => vec![Token::factory_management_key()],
            None => self.find_management_key(token, is_factory.is_none())?,
        };
        Ok(token.offer_management_keys(&keys)?)
    }

    fn find_management_key(
        &mut self,
        token: &mut Token,
        may_be_factory: bool,
    ) -> Result<Vec<Bytes>> {
        let notes = token.admin_data()?;
        let is_noted = notes.keeps_key() || notes.salt().is_some();
        let is_token = token.description().version.is_some();
        if is_noted {
            terminal::note("The token keeps its management key behind the PIN.");
        } else if terminal::is_interactive() {
            let without = match (is_token, may_be_factory) {
                (true, true) => "if it is kept behind the PIN or is the factory's",
                (true, false) => "if it is kept behind the PIN",
                (false, _) => "for the factory's",
            };
            if let Some(key) = secrets::MANAGEMENT_KEY.optional(without)? {
                return Ok(vec![key]);
            }
        }
        // Some tools keep the key there and leave no note.
        let pin = match (is_noted, is_token) {
            (true, _) => Some(self.require_pin(token)?),
            (false, true) => self.want_pin(token, "if the management key is not kept behind it")?,
            (false, false) => None,
        };
        let kept = pin.map(|pin| token.kept_management_keys(pin)).transpose()?;
        match kept.unwrap_or_default() {
            kept if !kept.is_empty() => Ok(kept),
            _ if !is_noted && !terminal::is_interactive() => {
                Ok(vec![secrets::MANAGEMENT_KEY.get()?])
            }
            _ if !is_noted && may_be_factory => Ok(vec![Token::factory_management_key()]),
            _ => Err(Failure::refusal(
                "the management key is not there after all; set PIV_MANAGEMENT_KEY",
            )),
        }
    }
}

/// The pad is not used for that, since it asks anew each time.
fn checked(token: &mut Token, pin: Pin) -> Result<Pin> {
    if !pin.is_at_pad() {
        token.check_pin(&pin)?;
    }
    Ok(pin)
}
