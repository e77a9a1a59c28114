//! Logins with the management key or the PUK.

use piv_core::{Bytes, Puk, SymmetricKey, Transaction};

use super::{Login, Role};
use crate::error::{Error, Result, ensure};
use crate::locked::Locked;
use crate::token::gate::{MAYBE_UNTOUCHED, Secret};
use crate::token::{State, Token};

impl Token {
    /// Logs in with the management key, for all that writes to the card.
    pub fn login_administrator(&mut self, key: &[u8]) -> Result<()> {
        self.with_card(|state, card| {
            state.present(card, Secret::ManagementKey(key))?;
            state.become_administrator(key)
        })
    }

    /// The same without asking the card, which may want a touch each time. The first write tries
    /// `keys` in order.
    pub fn offer_management_keys(&mut self, keys: &[Bytes]) -> Result<()> {
        self.logout()?;
        let keys = keys.iter().map(|key| Locked::new(key));
        self.state.login = Login(Some(Role::Candidate(keys.collect::<Result<_>>()?)));
        Ok(())
    }

    /// Logs in with the management key in hexadecimal, or keeps the PUK for
    /// [`unblock_pin`](Self::unblock_pin). Their lengths tell them apart.
    pub fn login_officer(&mut self, secret: &[u8]) -> Result<()> {
        if let Ok(puk) = Puk::new(secret) {
            self.logout()?;
            self.state.login = Login(Some(Role::Unblocker(Locked::new(puk.card_format())?)));
            return Ok(());
        }
        let key = self.parse(secret, SymmetricKey::decode_hex)?;
        self.login_administrator(&key)
    }
}

impl State {
    /// Anew in each transaction, because other programs may have had the card in between.
    /// What follows is a write, and is not repeated. Returns the key.
    pub(in crate::token) fn authenticate(&mut self, card: &mut Transaction<'_>) -> Result<Bytes> {
        let was_accepted = matches!(self.login.0, Some(Role::Administrator(_)));
        let key = match self.first_accepted(card, self.login.management_keys()?) {
            Err(error) if error.is_wrong_secret() => {
                self.end_login();
                ensure(
                    !was_accepted,
                    Error::LoginNeeded("the card no longer accepts the management key"),
                )?;
                return Err(error);
            }
            key => key?,
        };
        self.become_administrator(&key)?;
        self.visit.is_final = true;
        Ok(key)
    }

    pub(in crate::token) fn first_accepted(
        &mut self,
        card: &mut Transaction<'_>,
        keys: Vec<Bytes>,
    ) -> Result<Bytes> {
        let mut refusal = NO_MANAGEMENT_KEY;
        for key in keys {
            match self.present(card, Secret::ManagementKey(&key)) {
                Err(error) if error.is_wrong_secret() && refusal == MAYBE_UNTOUCHED.into() => {}
                Err(error) if error.is_wrong_secret() => refusal = error,
                result => return result.map(|()| key),
            }
        }
        Err(refusal)
    }

    pub(in crate::token) fn become_administrator(&mut self, key: &[u8]) -> Result<()> {
        let kept = Locked::new(key)?;
        self.end_login();
        self.login = Login(Some(Role::Administrator(kept)));
        Ok(())
    }
}

impl Login {
    pub fn management_keys(&self) -> Result<Vec<Bytes>> {
        let keys = match &self.0 {
            Some(Role::Administrator(key)) => std::slice::from_ref(key),
            Some(Role::Candidate(keys)) => keys,
            _ => return Err(NO_MANAGEMENT_KEY),
        };
        Ok(keys
            .iter()
            .map(|key| Bytes::new(key.expose().to_vec()))
            .collect())
    }

    pub fn puk(&self) -> Result<Puk> {
        match &self.0 {
            Some(Role::Unblocker(puk)) => Ok(Puk::new(puk.expose())?),
            _ => Err(Error::LoginNeeded("this needs a login with the PUK")),
        }
    }
}

const NO_MANAGEMENT_KEY: Error = Error::LoginNeeded("this needs a login with the management key");
