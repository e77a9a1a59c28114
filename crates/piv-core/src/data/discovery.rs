use crate::{Error, PinReference, Result, tlv};

/// The Discovery Object's PIN usage policy (Part 1, section 3.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Discovery {
    policy: u8,
    preference: u8,
}

impl Discovery {
    /// Parses the content of tag 7E.
    pub fn parse(content: &[u8]) -> Result<Self> {
        // Some tokens keep the 7E inside a 53.
        let content = tlv::find(content, 0x7E).unwrap_or(content);
        // The draft of SP 800-73-2 allowed one to three bytes.
        match tlv::find(content, 0x5F2F) {
            Some([policy, rest @ ..]) => Ok(Self {
                policy: *policy,
                preference: rest.first().copied().unwrap_or(0),
            }),
            _ => Err(Error::Malformed("Discovery Object")),
        }
    }

    /// The PIN to ask the holder for.
    pub fn preferred_pin(self) -> PinReference {
        let has_application_pin = self.policy & 0x40 != 0;
        if self.has_global_pin() && (self.preference == 0x20 || !has_application_pin) {
            PinReference::Global
        } else {
            PinReference::Application
        }
    }

    /// Whether the global PIN satisfies the access rules.
    pub fn has_global_pin(self) -> bool {
        self.policy & 0x20 != 0
    }

    /// Whether on-card comparison of fingerprints satisfies the access rules.
    pub fn has_on_card_comparison(self) -> bool {
        self.policy & 0x10 != 0
    }

    /// Whether the card has the virtual contact interface.
    pub fn has_virtual_contact(self) -> bool {
        self.policy & 0x08 != 0
    }

    /// Whether the virtual contact interface opens only with the pairing code.
    pub fn needs_pairing_code(self) -> bool {
        self.has_virtual_contact() && self.policy & 0x04 == 0
    }
}

/// The policy of a card without the object: the application PIN, and nothing else.
impl Default for Discovery {
    fn default() -> Self {
        Self {
            policy: 0x40,
            preference: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_global_pin_is_used_only_if_enabled_and_preferred() {
        for (policy, expected) in [
            ([0x40, 0x00], PinReference::Application),
            ([0x40, 0x20], PinReference::Application),
            ([0x60, 0x10], PinReference::Application),
            ([0x60, 0x20], PinReference::Global),
            ([0x7C, 0x20], PinReference::Global),
            ([0x78, 0x10], PinReference::Application),
        ] {
            let discovery = Discovery::parse(&tlv::encode(0x5F2F, &policy)).unwrap();
            assert_eq!(discovery.preferred_pin(), expected, "{policy:02X?}");
        }
    }
}
