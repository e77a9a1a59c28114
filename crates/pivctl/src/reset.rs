//! `pivctl reset`.

use piv_core::{DataObject, Error as CardError};
use piv_token::Token;

use crate::card::Choice;
use crate::failure::{Failure, Result};
use crate::names::{algorithm_of, owner};
use crate::{card, terminal};

pub fn run(choice: &Choice, force: bool) -> Result<()> {
    let mut token = card::open(choice)?;
    token.check_factory_reset()?;
    let reader = token.reader().to_owned();
    terminal::note(&format!(
        "A reset of the token in {reader} blocks its PIN and its PUK, and then destroys:"
    ));
    for loss in losses(&mut token)? {
        terminal::note(&format!("  {loss}"));
    }
    terminal::confirm(force, "all of this would be lost for good")?;
    terminal::with_progress("Resetting the token.", || token.factory_reset())?;

    // Some imitations answer "done" to a command that they do not know.
    if card::open(&Choice::of_reader(&reader))?
        .facts()?
        .slots
        .iter()
        .any(|slot| slot.has_key())
    {
        return Err(Failure::refusal(
            "the token says that it is reset, and still shows keys",
        ));
    }
    terminal::note(
        "The token is blank, with the factory's PIN 123456, PUK 12345678 and management key. `pivctl quickstart` sets it up.",
    );
    Ok(())
}

fn losses(token: &mut Token) -> Result<Vec<String>> {
    let mut losses = Vec::new();
    for found in token.facts()?.slots {
        let what = algorithm_of(&found).map_or("a certificate".into(), |algorithm| {
            format!("its {algorithm} key")
        });
        losses.push(format!("in slot {}, {what}{}", found.slot, owner(&found)));
    }
    if token.management_key_facts()?.algorithm.is_none() {
        losses.push("any key without a certificate, which this token does not show".into());
    }
    for object in DataObject::all().filter(|object| {
        object.key_slot().is_none() && !object.needs_pin() && *object != DataObject::DISCOVERY
    }) {
        match token.read(object) {
            Ok(None) | Err(piv_token::Error::Card(CardError::Refused { .. })) => {}
            _ => losses.push(format!("the {object}")),
        }
    }
    losses
        .push("the PIN, the PUK, the management key, and whatever is stored behind the PIN".into());
    Ok(losses)
}
