//! The management key is the holder's only way back, and many holders know only their PIN.
//!
//! Tools keep the key behind the PIN or derive it from the PIN. While either changes, the old and
//! the new key are both behind the PIN, so the token can be pulled out at any moment.

use piv_core::yubico::{AdminData, KeptKeys, KeyPolicy, Request, TouchPolicy};
use piv_core::{
    Algorithm, Bytes, DataObject, Error as CardError, Pin, SymmetricKey, Transaction, unless_broken,
};

use super::gate::{MAYBE_UNTOUCHED, Secret};
use super::manage::explain_refusal;
use super::{Consent, State, Token};
use crate::error::{Error, Result, ensure};

/// A management key to change to.
#[derive(Clone, Copy)]
pub struct NewManagementKey<'a> {
    /// The key.
    pub key: &'a SymmetricKey,
    /// When it needs a touch. Without this it is as the token says that the old one was.
    pub touch: Option<TouchPolicy>,
    /// The PIN, to find a copy of the old key behind it.
    pub pin: Option<&'a Pin>,
    /// Whether to keep the new key behind the PIN, as ykman does, even if the old one was not.
    pub protect: bool,
    /// Whether to go on if such a copy cannot be looked for, or if keeping it replaces other data.
    pub consent: Consent,
    /// Is called when all is checked, before the card gets the key. It tells whether the holder has it.
    pub hand_over: &'a dyn Fn() -> bool,
}

impl Token {
    /// The management key that tokens leave the factory with.
    pub fn factory_management_key() -> Bytes {
        Bytes::new((1..=8).cycle().take(24).collect())
    }

    /// What Yubico's tools have noted on the token.
    pub fn admin_data(&mut self) -> Result<AdminData> {
        self.with_card(|_, card| Ok(card.yubico_admin_data()?))
    }

    /// The keys that are kept behind `pin` or derived from it, for
    /// [`offer_management_keys`](Self::offer_management_keys).
    pub fn kept_management_keys(&mut self, pin: &Pin) -> Result<Vec<Bytes>> {
        self.with_card(|state, card| {
            let notes = card.yubico_admin_data()?;
            state.kept_keys(card, &notes, pin)
        })
    }

    /// Changes a token's management key. One that was kept behind the PIN, or derived from it, is
    /// kept behind the PIN afterwards.
    pub fn change_management_key(&mut self, new: &NewManagementKey<'_>) -> Result<()> {
        self.write(&[], |state, card| {
            let abilities = card.abilities()?;
            let request = Request {
                algorithm: new.key.algorithm(),
                policy: KeyPolicy {
                    pin: None,
                    touch: new.touch.filter(|touch| *touch != TouchPolicy::Never),
                },
                is_generated: false,
                matches_finger: false,
            };
            if let Some(reason) = abilities.objection(&request) {
                return Err(Error::Unable(reason));
            }
            let changed = state.change_management_key(card, new);
            changed.map_err(|error| match state.visit.done {
                None => explain_refusal(error, &abilities, &request),
                Some(_) => error,
            })
        })
    }
}

impl State {
    pub(super) fn kept_keys(
        &mut self,
        card: &mut Transaction<'_>,
        notes: &AdminData,
        pin: &Pin,
    ) -> Result<Vec<Bytes>> {
        let printed = self.read_printed(card, Some(pin))?.unwrap_or_default();
        Ok(candidates(&printed, notes, pin))
    }

    /// Changes the PIN, and with it a management key that is derived from it.
    pub(super) fn change_pin(
        &mut self,
        card: &mut Transaction<'_>,
        old: &Pin,
        new: &Pin,
    ) -> Result<()> {
        let change = |state: &mut Self, card: &mut Transaction<'_>| {
            state.present(card, Secret::NewPin { old, new })
        };
        let notes = card.yubico_admin_data()?;
        let Some(salt) = notes.salt() else {
            return change(self, card);
        };
        let (Some(earlier), Some(derived)) = (derive(old, salt), derive(new, salt)) else {
            return Err(NOT_AT_PAD);
        };
        let printed = self.read_printed(card, Some(old))?.ok_or(NO_ROOM)?;
        let kept = KeptKeys(&printed).key();
        let present = self.accepted_among(card, candidates(&printed, &notes, old))?;
        // The salt can outlive the key that it was for.
        let is_at_stake = |key: &Bytes| kept != Some(key) || *key == earlier;
        let Some(present) = present.filter(is_at_stake) else {
            return change(self, card);
        };

        let algorithm = self
            .description
            .management_algorithm
            .unwrap_or(Algorithm::TDES);
        let key = SymmetricKey::new(algorithm, &derived)
            .or_else(|_| SymmetricKey::new(Algorithm::TDES, &derived))?;
        let touch = touch_of(card, None)?;
        self.with_spares(card, &printed, [&present, &derived], |state, card| {
            change(state, card)?;
            state.visit.done = Some("the PIN is changed, and the management key is behind it");
            state.present(card, Secret::NewManagementKey(&key, touch))
        })?;
        put_printed(
            card,
            KeptKeys(&printed).with(kept.map(|_| &derived[..]), &[]),
        )
    }

    /// Fails if the management key is derived from another PIN than `new`, and is kept nowhere.
    pub(super) fn require_derivable(
        &mut self,
        card: &mut Transaction<'_>,
        new: &Pin,
    ) -> Result<()> {
        let notes = card.yubico_admin_data()?;
        let Some(salt) = notes.salt().filter(|_| !notes.keeps_key()) else {
            return Ok(());
        };
        let keys = vec![
            derive(new, salt).ok_or(NOT_AT_PAD)?,
            Token::factory_management_key(),
        ];
        let lost = Error::WouldLoseManagementKey(
            "it is derived from the old PIN, so only that PIN can be set again",
        );
        self.accepted_among(card, keys)?.map(drop).ok_or(lost)
    }

    /// Fails if writing Printed Information could destroy the only copy of the management key.
    pub(super) fn require_no_kept_key(
        &mut self,
        card: &mut Transaction<'_>,
        pin: Option<&Pin>,
    ) -> Result<()> {
        ensure(
            !card.yubico_keeps_management_key()?,
            Error::HoldsManagementKey,
        )?;
        match self.read_printed(card, pin)? {
            Some(printed) => ensure(
                KeptKeys(&printed).keys().is_empty(),
                Error::HoldsManagementKey,
            ),
            None if self.description.version.is_none() || self.has_factory_key()? => Ok(()),
            None => self.allow_doubt("Printed Information holds no management key".into()),
        }
    }

    fn change_management_key(
        &mut self,
        card: &mut Transaction<'_>,
        new: &NewManagementKey<'_>,
    ) -> Result<()> {
        let (notes, touch) = (card.yubico_admin_data()?, touch_of(card, new.touch)?);
        let mut printed = self.read_printed(card, new.pin)?;
        if new.protect {
            // ykman reads the key only where nothing stands beside it.
            let kept = KeptKeys(printed.as_ref().ok_or(Error::NO_PIN)?);
            let is_in_use =
                Error::Unable("Printed Information holds other data, which the key would replace");
            ensure(
                !kept.has_other_data() || new.consent == Consent::Given,
                is_in_use,
            )?;
            printed = KeptKeys(&[]).with(kept.key(), &[]);
        }
        let is_known = printed.is_some() || notes.keeps_key() || self.has_factory_key()?;
        let unknown = Error::WouldLoseManagementKey(
            "only the PIN can show whether the token keeps a copy of it",
        );
        ensure(is_known || new.consent == Consent::Given, unknown)?;
        let is_kept = printed
            .as_ref()
            .is_some_and(|printed| notes.salt().is_some() || !KeptKeys(printed).keys().is_empty());

        let old = self.authenticate(card)?;
        ensure(
            (new.hand_over)(),
            Error::WouldLoseManagementKey("it could not be shown"),
        )?;
        let change = |state: &mut Self, card: &mut Transaction<'_>| {
            state.present(card, Secret::NewManagementKey(new.key, touch))?;
            state.visit.done = Some("the management key is changed");
            state.become_administrator(new.key.expose())
        };
        if !is_kept && !notes.keeps_key() && !new.protect {
            return change(self, card);
        }
        let printed = printed
            .or_else(|| KeptKeys(&[]).with(Some(&old), &[]))
            .unwrap_or_default();
        self.with_spares(card, &printed, [&old, new.key.expose()], change)?;
        // Before the spares go, which are the sign of a change that has yet to be finished.
        if notes.salt().is_some() || new.protect && !notes.keeps_key() {
            card.yubico_put_admin_data(&notes.for_kept_key())?;
        }
        put_printed(card, KeptKeys(&printed).with(Some(new.key.expose()), &[]))
    }

    /// Puts `spares` behind the PIN for `change`, and takes them away if the card has refused that.
    fn with_spares(
        &mut self,
        card: &mut Transaction<'_>,
        printed: &[u8],
        spares: [&[u8]; 2],
        change: impl FnOnce(&mut Self, &mut Transaction<'_>) -> Result<()>,
    ) -> Result<()> {
        self.visit.is_final = true;
        put_printed(
            card,
            KeptKeys(printed).with(KeptKeys(printed).key(), &spares),
        )?;
        change(self, card).inspect_err(|error| {
            let is_unchanged = error.is_plain_refusal()
                || matches!(
                    error,
                    Error::NewValueRefused | Error::Card(CardError::Refused { .. })
                );
            if is_unchanged && self.visit.done.is_none() {
                // If this fails, the spares do no harm.
                let _ = card.put_data(DataObject::PRINTED_INFORMATION, printed);
            }
        })
    }

    /// `None` if the card has refused them all, and a missed touch cannot be the reason.
    fn accepted_among(
        &mut self,
        card: &mut Transaction<'_>,
        keys: Vec<Bytes>,
    ) -> Result<Option<Bytes>> {
        match self.first_accepted(card, keys) {
            Err(error) if error == MAYBE_UNTOUCHED.into() => Err(Error::WouldLoseManagementKey(
                "it is derived from the PIN, and the token may have waited for a touch",
            )),
            Err(error @ Error::Repeated) => Err(error),
            Err(error) if error.is_wrong_secret() => Ok(None),
            key => key.map(Some),
        }
    }

    /// Empty if the card has no such object, and `None` if it does not show it.
    fn read_printed(
        &mut self,
        card: &mut Transaction<'_>,
        pin: Option<&Pin>,
    ) -> Result<Option<Bytes>> {
        self.unlock(card, pin)?;
        Ok(
            match unless_broken(card.get_data(DataObject::PRINTED_INFORMATION))? {
                Err(CardError::NotFound(_)) => Some(Bytes::default()),
                content => content.ok(),
            },
        )
    }

    fn has_factory_key(&self) -> Result<bool> {
        Ok(self.login.management_keys()? == [Token::factory_management_key()])
    }
}

const NOT_AT_PAD: Error = Error::WouldLoseManagementKey(
    "it is derived from the PIN, which must therefore be given with the setting pin_pad off",
);
const NO_ROOM: Error = Error::WouldLoseManagementKey(
    "it is derived from the PIN, and Printed Information cannot hold it meanwhile",
);

fn put_printed(card: &mut Transaction<'_>, content: Option<Bytes>) -> Result<()> {
    Ok(card.put_data(DataObject::PRINTED_INFORMATION, &content.ok_or(NO_ROOM)?)?)
}

fn touch_of(card: &mut Transaction<'_>, asked: Option<TouchPolicy>) -> Result<TouchPolicy> {
    let stated = card.yubico_management_key_metadata()?.touch;
    Ok(asked.or(stated).unwrap_or(TouchPolicy::Never))
}

fn candidates(printed: &[u8], notes: &AdminData, pin: &Pin) -> Vec<Bytes> {
    let kept = KeptKeys(printed)
        .keys()
        .into_iter()
        .map(|key| Bytes::new(key.to_vec()));
    let mut keys: Vec<_> = kept
        .chain(notes.salt().and_then(|salt| derive(pin, salt)))
        .collect();
    keys.dedup();
    keys.truncate(MAX_CANDIDATES);
    keys
}

/// The kept key, two spares and the derived key.
const MAX_CANDIDATES: usize = 4;

/// As older versions of ykman do.
fn derive(pin: &Pin, salt: &[u8]) -> Option<Bytes> {
    let mut key = Bytes::new(vec![0; 24]);
    pbkdf2::pbkdf2_hmac::<sha1::Sha1>(pin.digits()?, salt, 10_000, &mut key);
    Some(key)
}
