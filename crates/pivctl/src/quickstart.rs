//! `pivctl quickstart`. Each step is left out if the card shows that it is done, so a run that was
//! interrupted can simply be repeated.

mod codes;

use piv_core::{Algorithm, DataObject, KeySlot, Occupancy, PublicKey, text};
use piv_token::{
    Consent, Error, Facts, KeySource, NewKey, NewManagementKey, SelfSigned, Slot, Token,
};

use crate::card::Choice;
use crate::cli::Lifetime;
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::subject::Subject;
use crate::{card, certificates, credentials, installation, keys, objects, secrets, terminal};
use codes::Codes;

const SLOT: KeySlot = KeySlot::AUTHENTICATION;

pub fn run(choice: &Choice) -> Result<()> {
    let mut token = card::open(choice)?;
    token.management_key_facts()?;
    secrets::require_unblocked(&token)?;
    let (facts, found, missing) = (
        token.facts()?,
        token.examine(SLOT)?,
        objects::missing_identifiers(&mut token)?,
    );
    if found.key.is_none() && (found.is_used() || found.is_unreadable()) {
        return Err(in_use());
    }
    // A key that was made a moment before an interruption has no signed certificate yet.
    let is_bare = found
        .key
        .as_ref()
        .is_some_and(|key| key.public.algorithm() == Algorithm::P256 && !key.needs_touch())
        && found.signed_certificate().is_none()
        && !found.is_unreadable();
    let writes = !missing.is_empty() || found.key.is_none() || is_bare;
    announce(&token, &facts, &found, &missing, is_bare);

    let is_done = [facts.pin, facts.puk, facts.management_key]
        .iter()
        .all(|secret| secret.is_factory_value == Some(false));
    let mut public = found.key.as_ref().map(|key| key.public.clone());
    if writes || !is_done {
        let (codes, mut holder) = Codes::gather(&mut token, &facts)?;
        if found.key.is_none()
            && !matches!(
                keys::occupancy(&mut token, &mut holder, SLOT)?,
                Occupancy::Empty | Occupancy::NoKeyAnswers
            )
        {
            return Err(in_use());
        }
        let is_exposed = find_management_key(&mut token, &mut holder, &facts, writes)?;

        codes.change(&mut token, &mut holder)?;
        if is_exposed {
            replace_management_key(&mut token, &mut holder)?;
        }
        if !missing.is_empty() {
            objects::write_identifiers(&mut token, &missing)?;
        }
        match &found.key {
            None => public = Some(make_key(&mut token, &holder)?),
            Some(key) if is_bare => certificates::self_sign(
                &mut token,
                &mut holder,
                key,
                &Subject::of_new_key(),
                &[],
                &Lifetime::default(),
            )?,
            Some(_) => {}
        }
    }
    print_lines(&public.ok_or_else(in_use)?)
}

fn announce(token: &Token, facts: &Facts, found: &Slot, missing: &[DataObject], is_bare: bool) {
    let step = |is_factory: Option<bool>, what: &str| match is_factory {
        Some(false) => None,
        Some(true) => Some(what.to_owned()),
        None => Some(format!("{what}, if it is still the factory's")),
    };
    let management_key = facts
        .version
        .map_or(Some(false), |_| facts.management_key.is_factory_value);
    let steps = [
        step(facts.pin.is_factory_value, "change the PIN"),
        step(
            facts.puk.is_factory_value,
            "change the PUK (the code that unblocks the PIN)",
        ),
        step(
            management_key,
            "replace the management key by a random one that is kept behind the PIN",
        ),
        (!missing.is_empty())
            .then(|| "write the identifiers that other software expects (CHUID and CCC)".into()),
        found
            .key
            .is_none()
            .then(|| "make a P-256 key in slot 9A".into()),
        is_bare.then(|| "give the key in slot 9A a certificate".into()),
    ];
    if steps.iter().any(Option::is_some) {
        terminal::note(&format!("On the card in {}, this will:", token.reader()));
        steps
            .iter()
            .flatten()
            .for_each(|step| terminal::note(&format!("  - {step}")));
    }
    if found.key.is_some() {
        terminal::note("Slot 9A has a key already, which stays as it is.");
    }
    if facts.version.is_none() {
        terminal::note(
            "Warning: this card has no command to change its management key. If that is a default, use its issuer's software.",
        );
    }
}

/// Has the card check it before anything is changed. Tells whether it is to be replaced.
fn find_management_key(
    token: &mut Token,
    holder: &mut Holder,
    facts: &Facts,
    is_needed: bool,
) -> Result<bool> {
    if facts.version.is_some() {
        // A token's management key has no tries to lose.
        if facts.management_key.is_factory_value != Some(false) {
            token.offer_management_keys(&[Token::factory_management_key()])?;
            match token.check_management_key() {
                Err(error) if error.is_wrong_secret() => {}
                checked => return Ok(checked.map(|()| true)?),
            }
        }
        let pin = holder.require_pin(token)?;
        let kept = token.kept_management_keys(pin)?;
        if !kept.is_empty() {
            token.offer_management_keys(&kept)?;
            // Two are there only while it is being changed.
            return Ok(kept.len() > 1 && facts.admin_data.salt().is_none());
        }
    }
    if is_needed {
        holder.administer(token)?;
        token.check_management_key()?;
    }
    Ok(false)
}

fn replace_management_key(token: &mut Token, holder: &mut Holder) -> Result<()> {
    let (protect, key) = (
        !holder.printed_is_in_use(token)?,
        &credentials::new_key(token, None, true)?,
    );
    if !protect {
        terminal::note(
            "The place behind the PIN, Printed Information, is in use. Keep the new management key yourself:",
        );
    }
    let hand_over = &|| {
        protect
            || terminal::secret_line(&format!("# Management key: {}", text::hex(key.expose())))
                .is_ok()
    };
    token.change_management_key(&NewManagementKey {
        key,
        touch: None,
        pin: holder.pin(),
        protect,
        consent: Consent::Withheld,
        hand_over,
    })?;
    terminal::note(if protect {
        "The management key is now random, and is kept behind the PIN."
    } else {
        "The management key is changed."
    });
    Ok(())
}

/// Some cards have only RSA.
fn make_key(token: &mut Token, holder: &Holder) -> Result<PublicKey> {
    let subject = Subject::of_new_key();
    let mut make = |algorithm| {
        let mut order = NewKey::new(SLOT, KeySource::Generate(algorithm));
        order.pin = holder.pin();
        order.self_signed = Some(SelfSigned {
            subject: &subject.0,
            lifetime: Lifetime::default().duration(),
            extensions: &[],
        });
        keys::put_key(token, &order)
    };
    let installed = match make(Algorithm::P256) {
        Err(Error::KeyRefused(..)) => {
            terminal::note("This card has no P-256, so the key is RSA-2048.");
            make(Algorithm::RSA_2048)
        }
        installed => installed,
    }?;
    let public = installed.public.clone();
    keys::report(SLOT, installed).map(|_| public)
}

fn print_lines(key: &PublicKey) -> Result<()> {
    terminal::line("# For ~/.ssh/authorized_keys on a server:")?;
    terminal::line(&keys::authorized_key(SLOT, key)?)?;
    match installation::module(None) {
        Ok(module) => terminal::line("# For ~/.ssh/config on this machine:")
            .and_then(|()| terminal::line(&installation::ssh_config_line(&module))),
        Err(failure) => {
            terminal::note(&format!(
                "Warning: ssh also needs the module, and {}. Then `pivctl setup ssh` prints the line for ~/.ssh/config.",
                failure.message()
            ));
            Ok(())
        }
    }
}

fn in_use() -> Failure {
    Failure::refusal(
        "slot 9A may hold a key or a certificate that ssh cannot use, and is left alone. If nobody needs that, replace it with `pivctl key generate 9a --force`, and run this again",
    )
}
