//! What the answer to reset says about a card (ISO/IEC 7816-3, section 8.2).

/// Whether the ATR has the form that PC/SC Part 3 makes up for a contactless card. Some contact
/// tokens have it too, so this is only a reason to ask the card.
pub(crate) fn looks_contactless(atr: &[u8]) -> bool {
    matches!(atr, [0x3B, 0x80..=0x8F, 0x80, 0x01, ..])
}

/// Whether the card capabilities announce extended Lc and Le (ISO/IEC 7816-4, section 8.1.1.2.7).
pub(crate) fn announces_extended_lengths(atr: &[u8]) -> bool {
    let mut objects = match historical_bytes(atr) {
        Some([0x80, objects @ ..] | [0x00, objects @ .., _, _, _]) => objects,
        _ => return false,
    };
    while let [header, rest @ ..] = objects {
        let Some((value, rest)) = rest.split_at_checked(usize::from(header & 0x0F)) else {
            return false;
        };
        if let (0x7, [_, _, third]) = (header >> 4, value) {
            return third & 0x40 != 0;
        }
        objects = rest;
    }
    false
}

fn historical_bytes(atr: &[u8]) -> Option<&[u8]> {
    let (format, mut rest) = atr.get(1..)?.split_first()?;
    let mut present = format >> 4;
    while present != 0 {
        let (interface_bytes, after) = rest.split_at_checked(present.count_ones() as usize)?;
        let has_td = present & 0x8 != 0;
        present = if has_td {
            interface_bytes.last()? >> 4
        } else {
            0
        };
        rest = after;
    }
    rest.get(..usize::from(format & 0x0F))
}

#[cfg(test)]
mod tests {
    use super::*;

    const YUBIKEY_5: &str = "3BFD1300008131FE158073C021C057597562694B657940";
    const GEMALTO: &str = "3B7D96000080318065B0831117D683009000";

    #[test]
    fn extended_lengths_are_read_from_the_card_capabilities() {
        assert!(announces_extended_lengths(&hex::decode(YUBIKEY_5).unwrap()));
        assert!(!announces_extended_lengths(&hex::decode(GEMALTO).unwrap()));
    }

    #[test]
    fn a_cut_atr_announces_nothing() {
        let atr = hex::decode(YUBIKEY_5).unwrap();
        for len in 0..atr.len() - 1 {
            assert!(!announces_extended_lengths(&atr[..len]));
        }
    }

    #[test]
    fn only_the_pcsc_form_looks_contactless() {
        assert!(looks_contactless(&[0x3B, 0x80, 0x80, 0x01, 0x01]));
        assert!(!looks_contactless(&hex::decode(YUBIKEY_5).unwrap()));
    }
}
