//! Changing the PIN, the PUK and the management key.

use piv_core::{Bytes, DataObject, Pin, Puk, SymmetricKey, tlv};

use super::Token;
use super::gate::Secret;
use crate::{Error, Result};

impl Token {
    /// Has the card check `pin`, and logs nobody in.
    pub fn check_pin(&mut self, pin: &Pin) -> Result<()> {
        self.with_card(|state, card| state.present(card, Secret::Pin(pin)))
    }

    /// Changes the PIN. A login goes on with the new one.
    pub fn change_pin(&mut self, old: &Pin, new: &Pin) -> Result<()> {
        let changed = self.with_card(|state, card| {
            let changed = state.present(card, Secret::NewPin { old, new });
            // Either PIN may be the card's now, and a replay of the other would cost a try.
            if matches!(changed, Err(Error::Unclear(_))) {
                state.end_login();
            }
            changed
        });
        self.note_entry(Some(if changed.is_ok() { new } else { old }), changed)
    }

    /// Changes the PUK.
    pub fn change_puk(&mut self, old: &Puk, new: &Puk) -> Result<()> {
        self.with_card(|state, card| state.present(card, Secret::NewPuk { old, new }))
    }

    /// Sets the application PIN and restores its tries, with `puk` or else with the login's PUK.
    pub fn unblock_pin(&mut self, puk: Option<&Puk>, new: &Pin) -> Result<()> {
        let puk = &puk.cloned().map_or_else(|| self.state.login.puk(), Ok)?;
        let unblocked = self.with_card(|state, card| {
            let unblocked = state.present(card, Secret::Unblock { puk, new });
            // A holder's kept PIN may be the old one now. A PUK that did not work is not kept for
            // a caller who tries again, and would spend its other tries.
            let is_spent = |error: &Error| {
                error.is_wrong_secret() || error.is_blocked() || matches!(error, Error::Unclear(_))
            };
            if state.login.is_user() || unblocked.as_ref().is_err_and(is_spent) {
                state.end_login();
            }
            unblocked
        });
        if unblocked.is_ok() {
            self.state.tries.note_acceptance();
            let _ = self.read_tries();
        }
        unblocked
    }

    /// Whether Yubico's tools have noted that they keep the management key behind the PIN.
    pub fn keeps_management_key(&mut self) -> Result<bool> {
        self.with_card(|_, card| Ok(card.yubico_keeps_management_key()?))
    }

    /// The management key that Yubico's tools keep behind the PIN, if it is there.
    pub fn kept_management_key(&mut self, pin: &Pin) -> Result<Option<Bytes>> {
        let printed = self.read_with_pin(DataObject::PRINTED_INFORMATION, pin)?;
        let printed = printed.unwrap_or_default();
        let key = KEPT_KEY.into_iter().try_fold(&printed[..], tlv::find);
        Ok(key.map(|key| Bytes::new(key.to_vec())))
    }

    /// Changes a token's management key, and the copy behind the PIN if there is one.
    pub fn change_management_key(&mut self, new: &SymmetricKey) -> Result<()> {
        self.write(None, |state, card| {
            let is_kept = card.yubico_keeps_management_key()?;
            state.authenticate(card)?;
            state.present(card, Secret::NewManagementKey(new))?;
            state.become_administrator(card, new.expose())?;
            if is_kept {
                let wrap = |inner: Bytes, tag| Bytes::new(tlv::encode(tag, &inner));
                let key = Bytes::new(new.expose().to_vec());
                let content = KEPT_KEY.into_iter().rev().fold(key, wrap);
                card.put_data(DataObject::PRINTED_INFORMATION, &content)?;
            }
            Ok(())
        })
    }
}

/// The tags around a management key in Printed Information.
const KEPT_KEY: [u32; 2] = [0x88, 0x89];
