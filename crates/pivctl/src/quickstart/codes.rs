//! Replacing the factory's PIN and PUK. Neither is guessed: the token says that it has them, or
//! the holder does.

use piv_core::{Error as CardError, Pin, Puk};
use piv_token::{Error, Facts, Token};

use crate::credentials::explain;
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::secrets::{CURRENT_PUK, PIN, PUK};
use crate::{advice, secrets, terminal};

/// The new values, for those that are still the factory's.
pub struct Codes {
    pin: Option<Pin>,
    puk: Option<NewPuk>,
}

enum NewPuk {
    Chosen(Puk),
    Random(Puk),
}

impl Codes {
    /// Asks for everything, and sets no new value. The holder has the present PIN.
    pub fn gather(token: &mut Token, card: &Facts) -> Result<(Self, Holder)> {
        let at_pad = token.description().pad.modifies() && PIN.new_in_environment()?.is_none();
        let (present, is_factory) = present_pin(token, card)?;
        let pin = match is_factory {
            true if at_pad => Some(Pin::at_pad()),
            true => {
                terminal::note("A PIN has 6 to 8 digits.");
                Some(PIN.choose()?)
            }
            false => None,
        };
        pin.as_ref()
            .map_or(Ok(()), Pin::check_new)
            .map_err(|error| explain(error.into()))?;
        let known = |what| {
            Failure::usage(format!(
                "the new {what} is the factory's, which everybody knows; nothing was changed"
            ))
        };
        if pin.as_ref().is_some_and(is_factory_pin) {
            return Err(known("PIN"));
        }
        let puk = has_factory_puk(token, card, is_factory)?
            .then(|| new_puk(at_pad))
            .transpose()?;
        if matches!(&puk, Some(NewPuk::Chosen(puk)) if is_factory_puk(puk)) {
            return Err(known("PUK"));
        }
        Ok((Self { pin, puk }, Holder::knowing(present)))
    }

    /// The PUK first, so that a changed PIN shows that both are done.
    pub fn change(self, token: &mut Token, holder: &mut Holder) -> Result<()> {
        if let Some(new) = self.puk {
            change_puk(token, new)?;
        }
        if let Some(new) = self.pin {
            let old = if new.is_at_pad() {
                Pin::at_pad()
            } else {
                Pin::factory()
            };
            if new.is_at_pad() {
                terminal::note("The old PIN is the factory's 123456.");
            }
            token.change_pin(&old, &new).map_err(explain)?;
            terminal::note("The PIN is changed.");
            *holder = Holder::knowing(new);
        }
        Ok(())
    }
}

/// And whether it is the factory's. A script that runs again still names the factory's as the present one.
fn present_pin(token: &mut Token, card: &Facts) -> Result<(Pin, bool)> {
    let (given, new) = (PIN.in_environment()?, PIN.new_in_environment()?);
    let may_be_rerun = given.as_ref().is_none_or(is_factory_pin);
    let pin = match (card.pin.is_factory_value, &new) {
        (Some(true), _) => Pin::factory(),
        (Some(false), Some(new)) if may_be_rerun => new.clone(),
        (stated, _) => {
            if stated.is_none() && given.is_none() {
                terminal::note(
                    "This card does not tell whether its PIN was changed, so its current PIN comes first. On a new card that is 123456.",
                );
            }
            secrets::pin(token)?
        }
    };
    if pin.is_at_pad() {
        return Ok((
            pin,
            card.pin.is_factory_value.is_none() && card.slots.is_empty(),
        ));
    }
    match (token.check_pin(&pin), new) {
        // The right one gives the try back.
        (Err(error), Some(new)) if is_factory_pin(&pin) && can_try_again(&error) => {
            Ok(token.check_pin(&new).map(|()| (new, false))?)
        }
        (checked, _) => Ok(checked.map(|()| (pin.clone(), is_factory_pin(&pin)))?),
    }
}

fn has_factory_puk(token: &mut Token, card: &Facts, has_factory_pin: bool) -> Result<bool> {
    if let Some(stated) = card
        .puk
        .is_factory_value
        .or(advice::is_puk_blocked(card).map(|_| false))
    {
        return Ok(stated && advice::is_puk_blocked(card) != Some(true));
    }
    let given = match (
        has_factory_pin,
        terminal::is_interactive() && PIN.new_in_environment()?.is_none(),
    ) {
        (true, true) => Some(
            CURRENT_PUK
                .optional("for the factory's 12345678")?
                .unwrap_or_else(Puk::factory),
        ),
        (true, false) => Some(CURRENT_PUK.get()?),
        (false, true) => CURRENT_PUK.optional("to leave it as it is")?,
        // Without the new one, a try could not be given back.
        (false, false) => PUK.new_in_environment()?.and(PUK.in_environment()?),
    };
    if given.is_none() {
        terminal::note(
            "Warning: this card does not tell whether its PUK is the factory's 12345678. If it is, run `pivctl puk change`.",
        );
    }
    match given {
        Some(puk) if !is_factory_puk(&puk) => {
            // It may be the PUK that its holder wishes for. Only a change can check one.
            token.change_puk(&puk, &puk).map_err(explain)?;
            terminal::note("The PUK is not the factory's, and stays as it is.");
            Ok(false)
        }
        given => Ok(given.is_some()),
    }
}

fn new_puk(at_pad: bool) -> Result<NewPuk> {
    let chosen = match PUK.new_in_environment()? {
        None if at_pad => Some(Puk::at_pad()),
        None if PIN.new_in_environment()?.is_none() => {
            PUK.choose_with(", or nothing for a random one")?
        }
        given => given,
    };
    let digits = zeroize::Zeroizing::new(format!(
        "{:08}",
        getrandom::u64().map_err(CardError::from)? % 100_000_000
    ));
    Ok(chosen.map_or(NewPuk::Random(Puk::new(digits.as_bytes())?), NewPuk::Chosen))
}

fn change_puk(token: &mut Token, new: NewPuk) -> Result<()> {
    let changed = match &new {
        NewPuk::Random(puk) => {
            // Before the card has it, so that it cannot be lost in between.
            terminal::secret_line(&format!(
                "# Write down the new PUK. It alone can set a forgotten PIN: {}",
                String::from_utf8_lossy(puk.card_format())
            ))?;
            token.change_puk(&Puk::factory(), puk)
        }
        NewPuk::Chosen(puk) if puk.is_at_pad() => {
            terminal::note("The old PUK is the factory's 12345678.");
            token.change_puk(puk, puk)
        }
        NewPuk::Chosen(puk) => match token.change_puk(&Puk::factory(), puk) {
            Err(error) if can_try_again(&error) => token.change_puk(puk, puk),
            changed => changed,
        },
    };
    match changed {
        Ok(()) => terminal::note("The PUK is changed."),
        Err(error) if error.is_wrong_secret() && matches!(new, NewPuk::Random(_)) => {
            terminal::note(&format!(
                "Warning: {error}. It was changed before and stays so; the one above is void."
            ))
        }
        Err(error) => return Err(explain(error)),
    }
    Ok(())
}

/// Never on the last try.
fn can_try_again(error: &Error) -> bool {
    matches!(
        error.cause(),
        Some(CardError::Authentication {
            tries_left: Some(2..),
            ..
        })
    )
}

fn is_factory_pin(pin: &Pin) -> bool {
    pin.card_format() == Pin::factory().card_format()
}

fn is_factory_puk(puk: &Puk) -> bool {
    puk.card_format() == Puk::factory().card_format()
}
