//! The values of data objects.

use piv_core::data::PrintedInformation;
use piv_core::settings::Names;
use piv_core::{Bytes, DataObject, Error, tlv};

use super::{State, Token, twice};
use crate::error::Result;
use crate::object::Value;

impl Token {
    /// CKA_VALUE, read once. It is empty if the card has no such object.
    pub fn data_value(&mut self, object: DataObject) -> Result<Value> {
        if let Some(value) = self.state.data.get(&object) {
            return Ok(value.clone());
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
        let value = match content {
            Ok(content) if may_hold_management_key(object, &content) => Value::Sensitive,
            // Each naming keeps the form that its module gives.
            Ok(content) => Value::Known(match self.settings().names {
                Names::OpenSc => Bytes::new(tlv::encode(object.wrapper(), &content)),
                Names::Ykcs11 => content,
            }),
            Err(Error::NotFound(_)) => Value::Known(Bytes::default()),
            Err(error) => return Err(error.into()),
        };
        self.state.data.insert(object, value.clone());
        Ok(value)
    }

    /// Whether `object` is shown. Finding out whether it exists would mean reading it, so all are,
    /// but for the containers of retired slots that are not known to be in use.
    pub(super) fn lists(&self, object: DataObject) -> bool {
        let retired = object
            .key_slot()
            .filter(|slot| slot.retired_number().is_some());
        self.state.protection.reaches(object)
            && retired.is_none_or(|slot| self.state.keys.container(slot).is_some())
    }
}

impl State {
    pub(super) fn forget_private_data(&mut self) {
        self.data.retain(|object, _| !object.needs_pin());
    }
}

fn may_hold_management_key(object: DataObject, content: &[u8]) -> bool {
    object == DataObject::PRINTED_INFORMATION && !PrintedInformation::is_plain(content)
}
