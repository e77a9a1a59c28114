//! A token's two commands that bring factory values back.

use std::num::NonZeroU8;

use piv_core::{Error as CardError, KeySlot, Pin, Puk};

use super::Token;
use super::gate::Secret;
use crate::error::{Error, Result, ensure};

/// New retry counts, and the secrets that take the place of the factory's afterwards.
#[derive(Clone, Copy)]
pub struct Retries<'a> {
    /// The PIN's tries.
    pub pin_tries: NonZeroU8,
    /// The PUK's tries.
    pub puk_tries: NonZeroU8,
    /// The present PIN.
    pub pin: &'a Pin,
    /// The new PIN, which may be the same. It cannot be typed at a pad.
    pub new_pin: &'a Pin,
    /// The new PUK, likewise.
    pub new_puk: &'a Puk,
}

impl Token {
    /// Fails if the card is known not to take a [factory reset](Self::factory_reset).
    pub fn check_factory_reset(&mut self) -> Result<()> {
        self.require_token()?;
        let shares_pin = Error::Unable(
            "a biometric token shares its PIN with FIDO, which blocking it would lock too; reset the whole token with its maker's tool",
        );
        ensure(
            !self.with_card(|_, card| Ok(card.yubico_has_sensor()?))?,
            shares_pin,
        )
    }

    /// Blocks the PIN and the PUK, and has the token destroy all that it holds.
    pub fn factory_reset(mut self) -> Result<()> {
        self.check_factory_reset()?;
        self.with_card(|state, card| {
            KeySlot::all().for_each(|slot| state.distrust(slot));
            state.factory_reset(card)
        })
    }

    /// Fails if the card is known not to take [new retry counts](Self::set_retries), or to lose by them.
    pub fn check_retries(&mut self) -> Result<()> {
        self.require_token()?;
        let is_derived = Error::WouldLoseManagementKey(
            "it is derived from the PIN; first run `pivctl management-key change --protect`",
        );
        ensure(self.admin_data()?.salt().is_none(), is_derived)
    }

    /// Sets the counts. That brings the factory's PIN and PUK back, so both are changed before
    /// another program gets the card.
    pub fn set_retries(&mut self, new: &Retries<'_>) -> Result<()> {
        self.check_retries()?;
        new.new_pin.check_new()?;
        ensure(
            !new.new_pin.is_at_pad() && !new.new_puk.is_at_pad(),
            Error::Unable("the new values cannot be typed at the PIN pad"),
        )?;
        self.write(&[], |state, card| {
            let notes = card.yubico_admin_data()?;
            state.authenticate(card)?;
            state.present(card, Secret::Pin(new.pin))?;
            state.visit.done =
                Some("the PIN may be the factory's 123456 now, and the PUK 12345678");
            let set = card.yubico_set_retries(new.pin_tries, new.puk_tries);
            if let Err(CardError::Refused { .. } | CardError::SecurityStatus) = set {
                state.visit.done = None;
            }
            set?;
            // The PUK first, because it opens the PIN.
            state.visit.done =
                Some("the counts are set, the PIN is the factory's 123456 and the PUK 12345678");
            state.present(
                card,
                Secret::NewPuk {
                    old: &Puk::factory(),
                    new: new.new_puk,
                },
            )?;
            state.visit.done =
                Some("the counts and the PUK are set, and the PIN is the factory's 123456");
            state.present(
                card,
                Secret::NewPin {
                    old: &Pin::factory(),
                    new: new.new_pin,
                },
            )?;
            state.visit.done = Some("the counts, the PIN and the PUK are set");
            if notes.is_puk_blocked() {
                card.yubico_put_admin_data(&notes.for_working_puk())?;
            }
            Ok(())
        })
    }

    /// Fails unless the card has Yubico's commands, and can be managed over this interface.
    pub fn require_token(&mut self) -> Result<()> {
        self.management_key_facts()?;
        ensure(
            self.description().version.is_some(),
            Error::Unable("this card has no command for that; use its issuer's software"),
        )
    }
}
