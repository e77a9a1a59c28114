//! What each token cannot do. Most refuse such a request; some accept it and do something else.

use super::{KeyPolicy, TouchPolicy, Version};
use crate::data::ApplicationProperties;
use crate::{Algorithm, Family, KeySlot, PinPolicy};

/// What is known of one card's limits.
#[derive(Clone, Debug)]
pub struct Abilities {
    version: Option<Version>,
    properties: ApplicationProperties,
    has_metadata: bool,
}

/// A key that a card is to get. A management key has a symmetric algorithm.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Its algorithm.
    pub algorithm: Algorithm,
    /// Its policies.
    pub policy: KeyPolicy,
    /// Whether the card is to make it.
    pub is_generated: bool,
    /// Whether a fingerprint is to serve in place of the PIN.
    pub matches_finger: bool,
}

enum Cards {
    Standard,
    /// From the first version up to, and not including, the second.
    Versions(Version, Version),
    /// Whose answer to SELECT has a label that starts so.
    Labelled(&'static str),
    Pico,
    /// That claim a version with metadata and have none, so that nothing confirms a policy.
    Imitations,
}

/// Pico means to name itself, but its answer to SELECT has an empty template and loses the label.
const PICO_ANSWER: &[u8] = &[0x61, 0x00, 0x4F, 0x02, 0x01, 0x00];

struct Limit(Cards, fn(&Request) -> bool, &'static str);

const fn before(major: u8, minor: u8) -> Cards {
    Cards::Versions(Version(0, 0, 0), Version(major, minor, 0))
}

/// What a card would accept and get wrong, or refuse only after it has harmed the old key.
#[rustfmt::skip]
const TRAPS: [Limit; 7] = [
    Limit(Cards::Standard, has_policy, "this card has no PIN or touch policies"),
    Limit(before(4, 0), has_policy, "this token has no PIN or touch policies, and would ignore them"),
    Limit(Cards::Imitations, has_policy, "this token has no PIN or touch policies that it can confirm"),
    Limit(before(4, 3), |r| r.policy.touch == Some(TouchPolicy::Cached), "the touch policy cached takes version 4.3; choose always"),
    Limit(Cards::Versions(Version(4, 2, 0), Version(4, 3, 5)), |r| r.is_generated && r.algorithm.family() == Family::Rsa,
        "this token makes RSA keys that can be factored (ROCA, CVE-2017-15361); choose P-256, or import a key"),
    Limit(Cards::Labelled("PivApplet"), needs_touch, "this card has nothing to touch"),
    Limit(Cards::Pico, |r| r.is_generated && r.algorithm == Algorithm::X25519,
        "this firmware spoils the slot when it is asked for an X25519 key; choose P-256"),
];

/// What a card refuses by itself, with only a status word. An imitation may well do it.
#[rustfmt::skip]
const REFUSALS: [Limit; 4] = [
    Limit(Cards::Standard, |r| matches!(r.algorithm.family(), Family::Edwards | Family::Montgomery),
        "the standard has no 25519 keys; choose P-256"),
    Limit(before(4, 0), |r| r.algorithm == Algorithm::P384, "P-384 takes version 4; choose P-256"),
    Limit(before(5, 4), |r| r.algorithm.family() == Family::Symmetric && r.algorithm.block_len() == 16, "an AES management key takes version 5.4; choose 3DES"),
    Limit(before(5, 7), |r| r.algorithm.block_len() > 256 || matches!(r.algorithm.family(), Family::Edwards | Family::Montgomery),
        "this algorithm takes version 5.7; choose P-256"),
];

/// The same for FIPS models, which their version does not tell from the others.
#[rustfmt::skip]
const FIPS_REFUSALS: [Limit; 1] = [
    Limit(Cards::Versions(Version(4, 4, 0), Version(u8::MAX, 0, 0)),
        |r| r.policy.pin == Some(PinPolicy::Never) || [Algorithm::RSA_1024, Algorithm::X25519].contains(&r.algorithm),
        "FIPS models have no RSA-1024, no X25519 and no keys without a PIN"),
];

impl Abilities {
    pub(crate) fn new(
        version: Option<Version>,
        properties: ApplicationProperties,
        has_metadata: bool,
    ) -> Self {
        Self {
            version,
            properties,
            has_metadata,
        }
    }

    /// The policy to send for `asked`. A card that has no policies is not sent those that it follows
    /// in this slot anyway.
    pub fn policy_for(&self, slot: KeySlot, asked: KeyPolicy) -> KeyPolicy {
        let rest = KeyPolicy {
            pin: asked.pin.filter(|pin| *pin != slot.pin_policy()),
            touch: asked.touch.filter(|touch| *touch != TouchPolicy::Never),
        };
        let whole = Request {
            algorithm: Algorithm::P256,
            policy: asked,
            is_generated: false,
            matches_finger: false,
        };
        self.objection(&whole).map_or(asked, |_| rest)
    }

    /// Why the request must not be sent.
    pub fn objection(&self, request: &Request) -> Option<&'static str> {
        self.first_of(&TRAPS, request)
    }

    /// The likely reason why the card has refused it.
    pub fn explanation(&self, request: &Request) -> Option<&'static str> {
        self.first_of(&REFUSALS, request)
            .or(self.first_of(&FIPS_REFUSALS, request))
    }

    /// Why the card is sure to refuse it. Imitations that name themselves may do more than their version says.
    pub fn certain_refusal(&self, request: &Request) -> Option<&'static str> {
        self.first_of(&REFUSALS, request)
            .filter(|_| self.label().is_empty() || self.version.is_none())
    }

    /// Whether its version has MOVE KEY.
    pub fn may_move_keys(&self) -> bool {
        self.version >= Some(Version(5, 7, 0))
    }

    fn label(&self) -> &str {
        self.properties.label.as_deref().unwrap_or_default()
    }

    fn first_of(&self, limits: &[Limit], request: &Request) -> Option<&'static str> {
        let mut limits = limits.iter();
        let limit =
            limits.find(|Limit(cards, concerns, _)| self.is_among(cards) && concerns(request));
        limit.map(|limit| limit.2)
    }

    fn is_among(&self, cards: &Cards) -> bool {
        match *cards {
            Cards::Standard => self.version.is_none(),
            Cards::Versions(from, to) => self.version.is_some_and(|v| (from..to).contains(&v)),
            Cards::Labelled(start) => self.label().starts_with(start),
            Cards::Pico => {
                self.properties.raw.starts_with(PICO_ANSWER)
                    || self.label().starts_with("Pico Keys")
            }
            Cards::Imitations => self.version >= Some(Version(5, 3, 0)) && !self.has_metadata,
        }
    }
}

fn has_policy(request: &Request) -> bool {
    request.policy != KeyPolicy::default()
}

fn needs_touch(request: &Request) -> bool {
    request
        .policy
        .touch
        .is_some_and(|touch| touch != TouchPolicy::Never)
}
