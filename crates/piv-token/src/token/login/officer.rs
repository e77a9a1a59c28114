//! Logins with the management key or the PUK.

use piv_core::{
    Bytes, Error as CardError, PadFailure, Pin, PinStatus, Puk, SymmetricKey, Transaction,
};

use super::{Kept, Login, Role};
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
        self.state.login = Login::with_candidates(keys)?;
        Ok(())
    }

    /// Logs in with the management key in hexadecimal, or with a secret of 6 to 8 characters.
    ///
    /// That is not sent yet. [`unblock_pin`](Self::unblock_pin) takes it for the PUK, and a write
    /// for the PIN, if the token notes that its management key is behind that.
    pub fn login_officer(&mut self, secret: &[u8]) -> Result<()> {
        if Puk::new(secret).is_ok() {
            return self.login_undecided(Some(Locked::new(secret)?));
        }
        let key = self.parse(secret, SymmetricKey::decode_hex)?;
        self.login_administrator(&key)
    }

    /// The same with the reader's pad, which asks for the PUK or the PIN when it is needed.
    pub fn login_officer_at_pad(&mut self) -> Result<()> {
        ensure(
            self.description().pad.verifies(),
            CardError::Pad(PadFailure::Unavailable).into(),
        )?;
        self.login_undecided(None)
    }

    /// Fails without a login with the management key. An officer's PIN is exchanged for it now.
    pub(in crate::token) fn require_management_key(&mut self) -> Result<()> {
        if let Some(Role::Undecided(secret)) = &self.state.login.0 {
            let pin = secret
                .as_ref()
                .map_or(Ok(Pin::at_pad()), |typed| Pin::new(typed.expose()));
            let pin = pin.map_err(|_| NO_MANAGEMENT_KEY)?;
            self.with_card(|state, card| state.take_for_pin(card, &pin))?;
        }
        self.state.login.management_keys().map(drop)
    }

    fn login_undecided(&mut self, secret: Kept) -> Result<()> {
        self.logout()?;
        self.state.login = Login(Some(Role::Undecided(secret)));
        Ok(())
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

    /// The secret may be the PUK after all. So it goes only to a token that has a use for the PIN,
    /// never on the last try, and only once.
    fn take_for_pin(&mut self, card: &mut Transaction<'_>, pin: &Pin) -> Result<()> {
        let notes = card.yubico_admin_data()?;
        ensure(
            notes.keeps_key() || notes.salt().is_some(),
            NO_MANAGEMENT_KEY,
        )?;
        ensure(
            pin.is_at_pad() || self.pin_status(card)? != PinStatus::TriesLeft(1),
            Error::LoginNeeded(
                "the officer's secret is not risked on the PIN's last try; log in as the user first",
            ),
        )?;
        let keys = self.kept_keys(card, &notes, pin);
        if self.visit.is_final && !matches!(keys, Err(Error::Card(CardError::Pad(_)))) {
            self.end_login();
        }
        let keys = keys?;
        ensure(!keys.is_empty(), NO_MANAGEMENT_KEY)?;
        self.login = Login::with_candidates(&keys)?;
        Ok(())
    }
}

impl Login {
    fn with_candidates(keys: &[Bytes]) -> Result<Self> {
        let keys = keys.iter().map(|key| Locked::new(key));
        Ok(Self(Some(Role::Candidate(keys.collect::<Result<_>>()?))))
    }

    /// The officer's secret has been sent as the PUK, and is never taken for the PIN.
    pub fn decide_for_puk(&mut self) {
        if let Some(Role::Undecided(secret)) = &mut self.0 {
            self.0 = Some(Role::Unblocker(secret.take()));
        }
    }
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
            Some(Role::Undecided(puk) | Role::Unblocker(puk)) => Ok(puk
                .as_ref()
                .map_or(Ok(Puk::at_pad()), |typed| Puk::new(typed.expose()))?),
            _ => Err(Error::LoginNeeded("this needs a login with the PUK")),
        }
    }
}

const NO_MANAGEMENT_KEY: Error = Error::LoginNeeded("this needs a login with the management key");
