//! The values of data objects.

use piv_core::{Bytes, DataObject, Error};

use super::{State, Token, twice};
use crate::error::Result;

impl Token {
    /// The content of `object`, if the card has it. It is read once.
    pub fn read(&mut self, object: DataObject) -> Result<Option<Bytes>> {
        if let Some(content) = self.state.data.get(&object) {
            return Ok(content.clone());
        }
        let content = self.with_card(|state, card| {
            state.select(card)?;
            match twice(card, |card| card.get_data(object)) {
                Err(Error::SecurityStatus) if state.is_user() => {
                    state.restore_login(card, None)?;
                    Ok(card.get_data(object))
                }
                result => Ok(super::unless_broken(result)?),
            }
        })?;
        let content = match content {
            Err(Error::NotFound(_)) => None,
            content => Some(content?),
        };
        self.state.data.insert(object, content.clone());
        Ok(content)
    }

    /// Whether `object` can be read over this interface.
    pub fn reaches(&self, object: DataObject) -> bool {
        self.state.protection.reaches(object)
    }
}

impl State {
    pub(super) fn forget_private_data(&mut self) {
        self.data.retain(|object, _| !object.needs_pin());
    }
}
