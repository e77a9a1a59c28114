//! Logins, and changing the PIN. A secret that is `None` is typed at the reader's pad.

use cryptoki_sys::*;
use piv_core::{Pin, PinReference};
use piv_token::Consent;

use super::Call;
use crate::error::{Result, ensure, fail};

impl Call<'_> {
    /// `read_only_exists` says whether any session with the token is read-only.
    pub fn login(
        &mut self,
        user: CK_USER_TYPE,
        pin: Option<&[u8]>,
        read_only_exists: bool,
    ) -> Result<()> {
        self.token.freshen()?;
        let pin = self.typed(pin)?;
        let card = &mut self.token.card;
        match (user, card.is_user(), card.is_officer()) {
            (CKU_USER, true, _) | (CKU_SO, _, true) => fail(CKR_USER_ALREADY_LOGGED_IN),
            (CKU_USER, _, true) | (CKU_SO, true, _) => fail(CKR_USER_ANOTHER_ALREADY_LOGGED_IN),
            (CKU_USER, ..) => Ok(match pin {
                Some(pin) => card.login(pin),
                None => card.login_at_pad(),
            }?),
            (CKU_SO, ..) if read_only_exists => fail(CKR_SESSION_READ_ONLY_EXISTS),
            (CKU_SO, ..) => Ok(match pin {
                Some(secret) => card.login_officer(secret),
                None => card.login_officer_at_pad(),
            }?),
            (CKU_CONTEXT_SPECIFIC, true, _) => self.enter_pin(pin),
            (CKU_CONTEXT_SPECIFIC, ..) => fail(CKR_OPERATION_NOT_INITIALIZED),
            _ => fail(CKR_USER_TYPE_INVALID),
        }
    }

    pub fn logout(&mut self) -> Result<()> {
        ensure(self.token.card.is_logged_in(), CKR_USER_NOT_LOGGED_IN)?;
        Ok(self.token.card.logout()?)
    }

    pub fn set_pin(&mut self, old: Option<&[u8]>, new: Option<&[u8]>) -> Result<()> {
        ensure(self.session.read_write, CKR_SESSION_READ_ONLY)?;
        // The officer's secrets are changed with pivctl.
        ensure(!self.token.card.is_officer(), CKR_FUNCTION_NOT_SUPPORTED)?;
        let new = self.new_pin(new)?;
        self.token.freshen()?;
        let old = match self.typed(old)? {
            Some(old) => self.token.card.parse_pin(old)?,
            None => Pin::at_pad(),
        };
        Ok(self.token.card.change_pin(&old, &new)?)
    }

    pub fn init_pin(&mut self, new: Option<&[u8]>) -> Result<()> {
        ensure(self.token.card.is_officer(), CKR_USER_NOT_LOGGED_IN)?;
        // The PUK sets only the application PIN (Part 2, section 3.2.3), which C_Login would not use.
        if self.token.card.pin_reference() == PinReference::Global {
            log::warn!("this card prefers its global PIN, which only its issuer can set");
            return fail(CKR_FUNCTION_NOT_SUPPORTED);
        }
        let new = self.new_pin(new)?;
        Ok(self.token.card.unblock_pin(None, &new, Consent::Withheld)?)
    }

    fn enter_pin(&mut self, pin: Option<&[u8]>) -> Result<()> {
        self.session.pin_entry = None;
        let entry = match pin {
            Some(pin) => self.token.card.enter_pin(pin),
            None => self.token.card.enter_pin_at_pad(),
        }?;
        // With no operation it is for C_DeriveKey or C_UnwrapKey, which have no Init to come after.
        let mut operations = self.session.operations.with_private_keys();
        match operations.find(|operation| operation.wants_pin()) {
            Some(operation) => operation.set_pin_entry(entry),
            None => self.session.pin_entry = Some(entry),
        }
        Ok(())
    }

    /// Some clients ask for the pad with an empty secret.
    fn typed<'a>(&self, secret: Option<&'a [u8]>) -> Result<Option<&'a [u8]>> {
        let has_pad = self.token.card.description().pad.verifies();
        ensure(has_pad || secret.is_some(), CKR_ARGUMENTS_BAD)?;
        Ok(secret.filter(|secret| !(has_pad && secret.is_empty())))
    }

    fn new_pin(&self, given: Option<&[u8]>) -> Result<Pin> {
        let Some(typed) = self.typed(given)? else {
            return Ok(Pin::at_pad());
        };
        ensure((6..=Pin::MAX_LEN).contains(&typed.len()), CKR_PIN_LEN_RANGE)?;
        Pin::new(typed).or(fail(CKR_PIN_INVALID))
    }
}
