//! The values of data objects.

use piv_core::{Bytes, DataObject, Error as CardError, Pin, Transaction};

use super::gate::Secret;
use super::{Token, twice};
use crate::error::{Error, Result, ensure};

impl Token {
    /// The content of `object`, if the card has it. It is read once, and kept until a login ends.
    pub fn read(&mut self, object: DataObject) -> Result<Option<Bytes>> {
        ensure(self.is_user() || !object.needs_pin(), Error::NO_PIN)?;
        if let Some(content) = self.state.data.get(&object) {
            return Ok(content.clone());
        }
        let content = self.with_card(|state, card| match get(card, object) {
            Err(Error::Card(CardError::SecurityStatus)) if state.login.is_user() => {
                state.restore_login(card)?;
                get(card, object)
            }
            content => content,
        })?;
        self.state.data.insert(object, content.clone());
        Ok(content)
    }

    /// Reads `object` behind a PIN that is given for this call alone.
    pub fn read_with_pin(&mut self, object: DataObject, pin: &Pin) -> Result<Option<Bytes>> {
        self.with_card(|state, card| {
            state.present(card, Secret::Pin(pin))?;
            get(card, object)
        })
    }
}

fn get(card: &mut Transaction<'_>, object: DataObject) -> Result<Option<Bytes>> {
    match twice(card, |card| card.get_data(object)) {
        Err(CardError::NotFound(_)) => Ok(None),
        content => Ok(Some(content?)),
    }
}
