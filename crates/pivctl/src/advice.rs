//! What the holder can do next, as far as the card's state allows it.

use piv_core::{DataObject, PinReference, StatusWord};
use piv_token::{Description, Facts, Token};

use crate::terminal;

pub fn for_blocked_pin(card: &Facts) -> &'static str {
    let is_puk_blocked = card
        .puk
        .tries
        .map_or(card.admin_data.is_puk_blocked(), |(left, _)| left == 0);
    match (card.pin_reference, is_puk_blocked) {
        (PinReference::Global, _) => "only the issuer can unblock this card's global PIN",
        (_, true) => {
            "so is the PUK, and only the issuer or a factory reset, which destroys the keys, can help"
        }
        (_, false) => UNBLOCK,
    }
}

pub const UNBLOCK: &str = "set a new one with the PUK: `pivctl pin unblock`";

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

/// Says what other programs will make of a slot's new certificate. It ends the login.
pub fn after_certificate(token: &mut Token, had_certificate: bool) {
    let before = token.description().clone();
    if token.logout().and_then(|()| token.refresh()).is_err() {
        return;
    }
    let after = token.description().clone();
    let label = |card: &Description| card.name.clone().unwrap_or("PIV_II".into());
    // Nobody has saved the name of a token that had none.
    if before.name.is_some() && before.name != after.name {
        terminal::note(&format!(
            "Warning: the token's label was \"{}\" and is now \"{}\". Update saved pkcs11: URIs, as for LUKS or OpenVPN.",
            label(&before),
            label(&after)
        ));
    }
    if had_certificate && before.serial != after.serial {
        terminal::note(
            "Warning: the token's serial number came from that key, and has changed. `pivctl init` gives it a lasting one.",
        );
    }
    if had_certificate && matches!(token.read(DataObject::CHUID), Ok(Some(_))) {
        terminal::note(
            "Windows remembers certificates by the CHUID, which has not changed. If it shows the old one, clear its smart card cache; on a token of your own `pivctl init --force` also helps, and changes the serial number.",
        );
    }
}
