//! What the holder can do next, as far as the card's state allows it.

use piv_core::{DataObject, KeySlot, PinReference, PinStatus, StatusWord};
use piv_token::{Facts, Slot, Token};

use crate::card::Choice;
use crate::terminal;

pub fn for_blocked_pin(card: &Facts) -> &'static str {
    match (
        card.pin_reference,
        is_puk_blocked(card),
        card.version.is_some(),
    ) {
        (PinReference::Global, ..) => "only the issuer can unblock this card's global PIN",
        (_, Some(true), true) => {
            "so is the PUK, which leaves a factory reset that destroys the keys: `pivctl reset`"
        }
        (_, Some(true), false) => "so is the PUK, and only the issuer can help",
        (_, None, true) => {
            "set a new one with the PUK: `pivctl pin unblock`. Without the PUK, `pivctl reset` starts anew, and destroys the keys"
        }
        _ => "set a new one with the PUK: `pivctl pin unblock`",
    }
}

pub fn for_blocked_puk(card: &Facts) -> &'static str {
    match (card.version, card.pin_status) {
        (None, _) => "only the issuer can help",
        (_, PinStatus::TriesLeft(0)) => {
            "so is the PIN, which leaves a factory reset that destroys the keys: `pivctl reset`"
        }
        _ => {
            "set a new one with the PIN and the management key: `pivctl pin retries --pin-tries 3 --puk-tries 3`"
        }
    }
}

pub fn is_puk_blocked(card: &Facts) -> Option<bool> {
    let stated = card.puk.tries.map(|(left, _)| left == 0);
    stated.or(card.admin_data.is_puk_blocked().then_some(true))
}

/// `text` with the chosen card in each command that it names.
pub fn aimed(text: &str, choice: &Choice) -> String {
    let aim = |text: String, before| {
        text.replace(
            &format!("{before}pivctl "),
            &format!("{before}pivctl {}", choice.spelled()),
        )
    };
    ["`", ": "].into_iter().fold(text.into(), aim)
}

/// A status word in the user's terms (ISO/IEC 7816-4, section 5.6).
pub fn for_status(status: StatusWord) -> &'static str {
    match status {
        StatusWord::NO_SPACE | StatusWord::WRONG_LENGTH => {
            "it has no room for that; delete something, or write less"
        }
        StatusWord::NOT_FOUND | StatusWord::REFERENCE_NOT_FOUND | StatusWord::BAD_P1_P2 => {
            "it has no such slot, key or object; `pivctl status` shows what it holds"
        }
        StatusWord::BAD_DATA => "it does not take that object or value",
        StatusWord::UNKNOWN_INSTRUCTION
        | StatusWord::UNKNOWN_CLASS
        | StatusWord::FUNCTION_NOT_SUPPORTED => "it has no such command; use its issuer's software",
        _ if status.0 >> 8 == 0x69 => {
            "its issuer's settings or its present state do not allow that"
        }
        _ => "it has failed inside; take it out, insert it again and retry",
    }
}

/// What is about to become of a slot.
pub struct Change<'a> {
    pub slot: &'a Slot,
    /// The common name in the certificate that it will have.
    pub name: Option<String>,
    pub keeps_key: bool,
}

/// Says what will stop matching in other programs.
pub fn warn_of(token: &mut Token, changes: &[Change<'_>]) {
    let (card, present) = (token.description().clone(), label(token, &[]));
    // Nobody has saved the name of a token that had none, and some settings name it by its serial.
    if let Some(present) = present.filter(|present| card.name.as_ref() == Some(present)) {
        let coming = label(token, changes).unwrap_or("PIV_II".into());
        if coming != present {
            terminal::note(&format!(
                "Warning: this changes the token's label from \"{present}\" to \"{coming}\". Saved pkcs11: URIs, as for LUKS or OpenVPN, will stop matching."
            ));
        }
    }
    if changes
        .iter()
        .any(|change| !change.keeps_key && card.serial_slot == Some(change.slot.slot))
    {
        terminal::note(
            "Warning: the token's serial number comes from that key, and changes with it. `pivctl init` gives it a lasting one.",
        );
    }
    if changes
        .iter()
        .any(|change| change.slot.signed_certificate().is_some())
        && matches!(token.read(DataObject::CHUID), Ok(Some(_)))
    {
        terminal::note(
            "Warning: Windows remembers certificates by the CHUID, which does not change. If it goes on showing the old one, clear its smart card cache; on a token of your own `pivctl init --force` also helps, and changes the serial number.",
        );
    }
}

/// The first common name on the card.
fn label(token: &mut Token, changes: &[Change<'_>]) -> Option<String> {
    KeySlot::all().find_map(|slot| {
        let name = match changes.iter().find(|change| change.slot.slot == slot) {
            Some(change) => change.name.clone(),
            None => {
                token.load_slots([slot]).ok()?;
                token.known_slot(slot)?.certificate.as_ref()?.common_name()
            }
        };
        name.filter(|name| !name.is_empty())
    })
}
