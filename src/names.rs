//! Ids and labels. People store them in URIs and configuration files, so they never change.

use piv_core::settings::Names;
use piv_core::{DataObject, KeySlot, text};

use crate::object::Part;

/// CKA_ID, shared by a slot's certificate and keys.
pub fn id(names: Names, slot: KeySlot) -> u8 {
    let number = position(slot) + 1;
    match names {
        // OpenSC writes the number in decimal and reads it as hexadecimal.
        Names::OpenSc => number / 10 * 16 + number % 10,
        Names::Ykcs11 => number,
    }
}

/// ykcs11's id for the signer of attestations.
pub const ATTESTATION_ID: u8 = 25;

/// ykcs11's id for a data object: its slot's, or else counted on from the attestation's.
pub fn data_id(object: DataObject) -> u8 {
    let others = DataObject::all().filter(|other| other.key_slot().is_none());
    match object.key_slot() {
        Some(slot) => id(Names::Ykcs11, slot),
        None => ATTESTATION_ID + 1 + others.take_while(|other| *other != object).count() as u8,
    }
}

/// CKA_LABEL.
pub fn label(names: Names, slot: KeySlot, part: Part) -> String {
    let (long, short) = match slot {
        KeySlot::AUTHENTICATION => ("PIV Authentication", "PIV AUTH"),
        KeySlot::DIGITAL_SIGNATURE => ("Digital Signature", "SIGN"),
        KeySlot::KEY_MANAGEMENT => ("Key Management", "KEY MAN"),
        _ => ("Card Authentication", "CARD AUTH"),
    };
    let yubico_prefix = match part {
        Part::Certificate => "X.509 Certificate",
        Part::PublicKey => "Public key",
        Part::PrivateKey => "Private key",
    };
    match (names, part, slot.retired_number()) {
        (Names::OpenSc, Part::Certificate, None) => format!("Certificate for {long}"),
        (Names::OpenSc, Part::PublicKey, None) => format!("{short} pubkey"),
        (Names::OpenSc, Part::PrivateKey, None) => format!("{short} key"),
        (Names::OpenSc, Part::Certificate, Some(n)) => {
            format!("Retired Certificate for Key Management {n}")
        }
        (Names::OpenSc, _, Some(n)) => format!("Retired KEY MAN {n}"),
        (Names::Ykcs11, _, None) => format!("{yubico_prefix} for {long}"),
        (Names::Ykcs11, _, Some(n)) => format!("{yubico_prefix} for Retired Key {n}"),
    }
}

/// 0 for 9A, up to 23 for the last retired slot.
pub fn position(slot: KeySlot) -> u8 {
    KeySlot::all().take_while(|other| *other != slot).count() as u8
}

/// The token's label from a common name. OpenSC marks a cut with three dots, so saved URIs have them.
pub fn token_label(common_name: &str) -> String {
    let label = common_name.replace(':', ".");
    if label.len() <= 32 {
        return label;
    }
    let start = (0..=29).rev().find_map(|end| label.get(..end));
    format!("{}...", start.unwrap_or_default())
}

/// A fixed-width field of PKCS#11: cut on a character boundary, free of control characters, and
/// filled with spaces.
pub fn field<const N: usize>(value: &str) -> [u8; N] {
    let mut clean = String::new();
    for c in value
        .chars()
        .map(|c| if text::is_control(c) { '?' } else { c })
    {
        if clean.len() + c.len_utf8() > N {
            break;
        }
        clean.push(c);
    }
    let mut field = [b' '; N];
    field
        .iter_mut()
        .zip(clean.bytes())
        .for_each(|(to, from)| *to = from);
    field
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_namings_part_at_slot_87() {
        for (slot, opensc, ykcs11) in [
            ("9a", 1, 1),
            ("86", 9, 9),
            ("87", 0x10, 10),
            ("95", 0x24, 24),
        ] {
            let slot = slot.parse().unwrap();
            assert_eq!(
                (id(Names::OpenSc, slot), id(Names::Ykcs11, slot)),
                (opensc, ykcs11)
            );
        }
    }

    #[test]
    fn a_field_is_cut_between_characters() {
        assert_eq!(&field::<4>("aéé"), "aé ".as_bytes());
        assert_eq!(&field::<4>("a\x1b\0"), b"a?? ");
    }
}
