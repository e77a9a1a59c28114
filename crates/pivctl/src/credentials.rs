//! Changing the PIN, the PUK and the management key.

use std::num::NonZeroU8;

use piv_core::yubico::{TouchPolicy, Version};
use piv_core::{Algorithm, Bytes, Error, Pin, PinReference, Puk, SymmetricKey, text};
use piv_token::{Consent, NewManagementKey, Retries, Token};

use crate::card::Choice;
use crate::cli::{ManagementKey, PinCommand};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::secrets::{PIN, PUK};
use crate::{card, secrets, terminal};

pub fn pin(choice: &Choice, command: PinCommand) -> Result<()> {
    let mut token = card::open(choice)?;
    match command {
        PinCommand::Retries {
            pin_tries,
            puk_tries,
        } => set_retries(&mut token, pin_tries, puk_tries)?,
        PinCommand::Change => {
            secrets::require_unblocked(&token)?;
            let (old, new) =
                secrets::old_and_new(&token, &PIN, &PIN, (Pin::at_pad(), Pin::at_pad()))?;
            token.change_pin(&old, &new).map_err(explain)?;
            terminal::note("The PIN is changed.");
            if token.admin_data().is_ok_and(|notes| notes.salt().is_some())
                && token
                    .management_key_facts()
                    .is_ok_and(|key| key.touch.is_none())
            {
                terminal::note(
                    "A management key that is derived from the PIN has changed with it. If it needed a touch, it no longer does.",
                );
            }
        }
        PinCommand::Unblock { force } => {
            require_puk(&mut token)?;
            let (puk, new) =
                secrets::old_and_new(&token, &PUK, &PIN, (Puk::at_pad(), Pin::at_pad()))?;
            token
                .unblock_pin(Some(&puk), &new, consent(force))
                .map_err(explain_with_force)?;
            terminal::note("The PIN is set, and has all its tries.");
            if token.pin_reference() == PinReference::Global {
                terminal::note(
                    "That is the application PIN. This card prefers its global PIN, which only the issuer can unblock.",
                );
            }
        }
    }
    Ok(())
}

pub fn change_puk(choice: &Choice) -> Result<()> {
    let mut token = card::open(choice)?;
    require_puk(&mut token)?;
    let (old, new) = secrets::old_and_new(&token, &PUK, &PUK, (Puk::at_pad(), Puk::at_pad()))?;
    token.change_puk(&old, &new).map_err(explain)?;
    terminal::note("The PUK is changed.");
    Ok(())
}

pub fn change_management_key(choice: &Choice, command: ManagementKey) -> Result<()> {
    let ManagementKey::Change {
        algorithm,
        generate,
        protect,
        touch,
        touch_policy,
        force,
    } = command;
    let touch_policy = touch_policy
        .map(Into::into)
        .or(touch.then_some(TouchPolicy::Always));
    let mut token = card::open(choice)?;
    token.require_token()?;
    let (mut holder, stated) = (Holder::default(), token.management_key_facts()?);
    if stated.touch.is_none() && touch_policy.is_none() {
        terminal::note(
            "This token does not tell whether the key needs a touch. The new one needs none, unless you add --touch.",
        );
    }
    // Its holder has never typed a management key, and wants only the touch.
    let protect = protect || touch && !generate && token.admin_data()?.keeps_key();
    let mut consent = consent(force);
    if protect {
        holder.require_pin(&mut token)?;
        if holder.printed_is_in_use(&mut token)? {
            terminal::confirm(
                force,
                "the key is kept in Printed Information, whose present content would be replaced",
            )?;
            consent = Consent::Given;
        }
    }
    holder.administer(&mut token)?;
    let is_factory =
        secrets::MANAGEMENT_KEY.in_environment()? == Some(Token::factory_management_key());
    if stated.is_factory_value != Some(true) && !is_factory {
        holder.want_pin(&mut token, "if the management key is not kept behind it")?;
    }
    let is_random = generate || protect && secrets::MANAGEMENT_KEY.new_in_environment()?.is_none();
    let new = new_key(&mut token, algorithm.map(Into::into), is_random)?;
    // Before the card has it, so that it cannot be lost in between.
    let hand_over = || !generate || protect || terminal::line(&text::hex(new.expose())).is_ok();
    let order = NewManagementKey {
        key: &new,
        touch: touch_policy,
        pin: holder.pin(),
        protect,
        consent,
        hand_over: &hand_over,
    };
    token
        .change_management_key(&order)
        .map_err(explain_with_force)?;
    terminal::note(&format!(
        "The management key is changed ({}){}.",
        new.algorithm(),
        if protect {
            ", and is kept behind the PIN"
        } else {
            ""
        }
    ));
    Ok(())
}

fn set_retries(token: &mut Token, pin_tries: NonZeroU8, puk_tries: NonZeroU8) -> Result<()> {
    token.check_retries()?;
    secrets::require_unblocked(token)?;
    terminal::note(
        "The token forgets its PIN and its PUK with this, so both are set anew. They may be the same as before.",
    );
    let mut holder = Holder::default();
    holder.administer(token)?;
    let pin = holder.require_pin(token)?;
    let (new_pin, new_puk) = (&PIN.choose()?, &PUK.choose()?);
    token
        .set_retries(&Retries {
            pin_tries,
            puk_tries,
            pin,
            new_pin,
            new_puk,
        })
        .map_err(explain)?;
    terminal::note(&format!(
        "The new PIN has {pin_tries} tries, and the new PUK {puk_tries}."
    ));
    Ok(())
}

/// A blocked PUK is not asked for.
fn require_puk(token: &mut Token) -> Result<()> {
    match token.is_puk_blocked()? {
        true => Err(Error::Blocked("PUK").into()),
        false => Ok(()),
    }
}

/// The token has been given the present key.
pub fn new_key(
    token: &mut Token,
    wanted: Option<Algorithm>,
    generate: bool,
) -> Result<SymmetricKey> {
    let stated = token.management_key_facts()?.algorithm;
    // Older tokens have only 3DES. A newer one that does not tell shows it by accepting the key.
    if stated.is_none() && token.description().version >= Some(Version(5, 3, 0)) {
        token.check_management_key()?;
    }
    let present = stated
        .or(token.description().management_algorithm)
        .unwrap_or(Algorithm::TDES);
    let bytes = match generate {
        false => secrets::MANAGEMENT_KEY.choose()?,
        true => {
            let mut bytes = Bytes::new(vec![
                0;
                SymmetricKey::len_for(wanted.unwrap_or(present))
                    .unwrap_or(0)
            ]);
            getrandom::fill(&mut bytes).map_err(Error::from)?;
            bytes
        }
    };
    let usual = [
        present,
        Algorithm::AES_128,
        Algorithm::AES_192,
        Algorithm::AES_256,
    ];
    let fitting = usual
        .into_iter()
        .find(|algorithm| SymmetricKey::len_for(*algorithm) == Some(bytes.len()));
    SymmetricKey::new(wanted.or(fitting).unwrap_or(present), &bytes)
        .map_err(|error| Failure::usage(error.to_string()))
}

fn consent(force: bool) -> Consent {
    match force {
        true => Consent::Given,
        false => Consent::Withheld,
    }
}

pub fn explain(error: piv_token::Error) -> Failure {
    match error.cause() {
        Some(Error::InvalidInput(rule)) => Failure::usage(format!("{rule}; nothing was changed")),
        _ => error.into(),
    }
}

fn explain_with_force(error: piv_token::Error) -> Failure {
    match error {
        piv_token::Error::WouldLoseManagementKey(_) => Failure::refusal(format!(
            "{error}. If you have the key elsewhere, --force goes ahead"
        )),
        error => explain(error),
    }
}
