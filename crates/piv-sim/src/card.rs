//! The card: its state, SELECT, and the dispatch of whole commands.

mod administrator;
mod authenticate;
mod data;
mod factory;
mod framing;
mod keys;
mod pin;
mod secure_messaging;
#[cfg(all(test, feature = "samples"))]
mod transcripts;
mod yubico;

use std::collections::{BTreeMap, BTreeSet};

use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::apdu::{Answer, Apdu, status};
use crate::tlv::tlv;
use crate::{Contents, Firmware, Habit, Icc, Interface, Key, Lengths, Profile, Quirk};

/// A PIV card. It has a second application, with OpenPGP's identifier, for others to select.
pub struct Card {
    /// How it behaves.
    pub profile: Profile,
    /// What it does beyond its profile.
    pub habits: Vec<Habit>,
    /// What it can hold and calls itself, if its profile does not say all.
    pub firmware: Option<Firmware>,
    /// What it holds.
    pub contents: Contents,
    /// Earlier keys that still work, each with its key reference.
    pub lingering_keys: Vec<(u8, Key)>,
    /// Keys of algorithms that only the card knows: their identifiers, by key reference.
    pub foreign_keys: BTreeMap<u8, u8>,
    /// Whether the management key needs a touch.
    pub management_needs_touch: bool,
    /// How often it has waited for a touch.
    pub touches: usize,
    /// Whether the holder touches it when a key asks for that.
    pub touched: bool,
    /// How many PINs have reached the other application.
    pub stray_pins: usize,
    /// Every PIN, PUK and fingerprint that PIV was given, even under secure messaging.
    pub presented: Vec<Presented>,
    /// The policies that keys were made with, by public value: finer than the rules that it follows.
    asked_policies: BTreeMap<Vec<u8>, [u8; 2]>,
    factory_algorithm: u8,
    key_operations: usize,
    rng: StdRng,
    volatile: Volatile,
}

/// A secret as it reached the card.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Presented {
    /// Its key reference.
    pub reference: u8,
    /// Its value, in the card's format.
    pub value: Vec<u8>,
    /// The retry counter before it.
    pub tries_left: u8,
    /// Whether it was right.
    pub accepted: bool,
}

pub(crate) const AID: [u8; 11] = [0xA0, 0, 0, 3, 8, 0, 0, 0x10, 0, 1, 0];

impl Card {
    /// The identifier of the second application.
    pub const OTHER_AID: [u8; 6] = [0xD2, 0x76, 0x00, 0x01, 0x24, 0x01];

    /// A card just after power-up.
    pub fn new(profile: Profile, contents: Contents) -> Self {
        let mut card = Self {
            profile,
            habits: Vec::new(),
            firmware: None,
            factory_algorithm: contents.management_key.algorithm,
            contents,
            lingering_keys: Vec::new(),
            foreign_keys: BTreeMap::new(),
            management_needs_touch: false,
            touches: 0,
            touched: true,
            stray_pins: 0,
            presented: Vec::new(),
            asked_policies: BTreeMap::new(),
            key_operations: 0,
            rng: StdRng::from_rng(&mut rand::rng()),
            volatile: Volatile::default(),
        };
        card.reset();
        card
    }

    /// Makes the card's challenges and generated keys repeatable.
    #[must_use]
    pub fn seeded(mut self, seed: u64) -> Self {
        self.rng = StdRng::seed_from_u64(seed);
        self
    }

    /// Whether any PIN, fingerprint, PUK or management key is verified now.
    pub fn is_unlocked(&self) -> bool {
        self.volatile
            .verified
            .iter()
            .any(|r| *r != pin::PAIRING_CODE)
    }

    /// `secure` says whether the command came under secure messaging.
    fn execute(&mut self, apdu: &Apdu, secure: bool) -> Answer {
        let pin_is_fresh = std::mem::take(&mut self.volatile.pin_is_fresh);
        let challenge = self.volatile.challenge.take();
        let reach = self.reach(secure);
        match (self.volatile.selected, apdu.ins) {
            (_, 0xA4) => self.select(apdu),
            (Application::Other, 0x20 | 0x24 | 0x2C) if !apdu.data.is_empty() => {
                self.stray_pins += 1;
                Err(status::TRIES_LEFT + 2)
            }
            (Application::Other, 0xCB) => Err(status::NOT_FOUND),
            (Application::Other | Application::None, _) => Err(status::BAD_INS),
            (Application::Piv, 0xCB) => self.get_data(apdu, reach),
            (Application::Piv, 0x20) => self.verify(apdu, reach),
            (Application::Piv, 0x24) => self.change_reference_data(apdu, reach),
            (Application::Piv, 0x87) => self.authenticate(apdu, reach, pin_is_fresh, challenge),
            (Application::Piv, 0x2C | 0xDB | 0x47) if reach != Reach::Contact => {
                Err(status::UNSUPPORTED)
            }
            (Application::Piv, 0x2C) => self.reset_retry_counter(apdu),
            (Application::Piv, 0xDB) => self.put_data(apdu),
            (Application::Piv, 0x47) => self.generate(apdu),
            (Application::Piv, _) if self.profile.is_yubico() => self.yubico(apdu),
            (Application::Piv, _) => Err(status::BAD_INS),
        }
    }

    fn select(&mut self, apdu: &Apdu) -> Answer {
        if (apdu.p1, apdu.p2) != (4, 0) {
            return Err(status::BAD_P1_P2);
        }
        self.volatile.keys_are_locked = self.has(Habit::SelectLocksKeys);
        self.volatile.had_small_le = false;
        // Tokens also take the bare RID, which is what Yubico's software sends.
        let is_piv = apdu.data == AID
            || apdu.data == AID[..9]
            || self.profile.is_yubico() && apdu.data == AID[..5];
        if is_piv {
            if self.profile.has(Quirk::SelectLogsOut) {
                self.volatile.verified.clear();
            }
            if self.has(Habit::SelectEndsSecureMessaging) {
                self.end_session();
            }
            self.volatile.selected = Application::Piv;
            return Ok(self.properties());
        }
        if apdu.data == Self::OTHER_AID {
            self.leave_piv(Application::Other);
            return Ok(Vec::new());
        }
        if self.profile.has(Quirk::UnknownAidDeselects) {
            self.leave_piv(Application::None);
        }
        match self.has(Habit::UnknownAidIsBadInstruction) {
            true => Err(status::BAD_INS),
            false => Err(status::NOT_FOUND),
        }
    }

    fn leave_piv(&mut self, next: Application) {
        self.volatile.selected = next;
        let keeps_pin = self.volatile.keys_are_locked;
        let stays =
            |reference: &u8| *reference == pin::GLOBAL_PIN || keeps_pin && *reference == pin::PIN;
        self.volatile.verified.retain(stays);
        self.volatile.session = None;
    }

    fn properties(&self) -> Vec<u8> {
        let algorithms = self.suite().map(|id| tlv(0xAC, &[&[0x80, 1, id, 6, 1, 0]]));
        // That answer has no room to announce secure messaging.
        if self.has(Habit::BrokenSelectAnswer) && algorithms.is_none() {
            let listed = [0x80, 7, 7, 8, 0x0A, 0x0C, 0x11, 0x14, 0x2E, 6, 1, 0];
            let start = [0x61, 0, 0x4F, 2, 1, 0, 0x79, 9];
            return [&start, &AID[..9], &[0x50, 13], &tlv(0xAC, &[&listed])].concat();
        }
        let authority = tlv(0x79, &[&tlv(0x4F, &[&AID[..5]])]);
        let label = self
            .firmware()
            .label
            .map(|label| tlv(0x50, &[label.as_bytes()]));
        let mut answer = tlv(
            0x61,
            &[
                &tlv(0x4F, &[&AID]),
                &authority,
                &label.unwrap_or_default(),
                &algorithms.unwrap_or_default(),
            ],
        );
        if self.profile.lengths == Lengths::ExtendedBySelect {
            answer.extend(tlv(0x7F66, &[&[2, 2, 0x03, 0xF8, 2, 2, 0x7F, 0xFF]]));
        }
        answer
    }

    fn reach(&self, secure: bool) -> Reach {
        let policy = self.contents.policy();
        let paired = policy & 0x04 != 0 || self.is_verified(pin::PAIRING_CODE);
        match self.profile.interface {
            Interface::Contact | Interface::Nfc => Reach::Contact,
            Interface::Contactless if !secure => Reach::Radio,
            Interface::Contactless if policy & 0x08 != 0 && paired => Reach::VirtualContact,
            Interface::Contactless => Reach::SecureRadio,
        }
    }

    fn has(&self, habit: Habit) -> bool {
        self.habits.contains(&habit)
    }

    fn firmware(&self) -> Firmware {
        self.firmware.unwrap_or_else(|| Firmware::of(&self.profile))
    }

    fn await_touch(&mut self) -> Result<(), u16> {
        self.touches += 1;
        self.touched.then_some(()).ok_or(status::DENIED)
    }

    fn is_verified(&self, reference: u8) -> bool {
        self.volatile.verified.contains(&reference)
    }

    fn require_administrator(&self) -> Result<(), u16> {
        self.is_verified(0x9B).then_some(()).ok_or(status::DENIED)
    }
}

impl Icc for Card {
    fn atr(&self) -> Vec<u8> {
        match self.has(Habit::ContactlessAtr) {
            true => self.profile.clone().over(Interface::Nfc).atr(),
            false => self.profile.atr(),
        }
    }

    fn reset(&mut self) {
        self.volatile = Volatile::default();
        if self.profile.has(Quirk::OtherDefaultApplication) {
            self.volatile.selected = Application::Other;
        } else if self.profile.is_yubico() {
            self.volatile.selected = Application::None;
        }
    }

    fn transmit(&mut self, apdu: &[u8]) -> Vec<u8> {
        // A contactless reader answers this itself, with the card's UID (PC/SC Part 3).
        if self.profile.interface != Interface::Contact && apdu.starts_with(&[0xFF, 0xCA, 0, 0]) {
            return vec![0x08, 0x51, 0x4D, 0x21, 0x90, 0x00];
        }
        let (mut data, status) = self.frame(apdu);
        data.extend(status.to_be_bytes());
        data
    }

    fn key_operations(&self) -> usize {
        self.key_operations
    }
}

/// What a reset clears.
#[derive(Default)]
struct Volatile {
    selected: Application,
    /// The key references whose security status is set.
    verified: BTreeSet<u8>,
    /// Whether the last command verified the holder.
    pin_is_fresh: bool,
    /// Whether the keys want the PIN again, although it reads as verified.
    keys_are_locked: bool,
    challenge: Option<administrator::Challenge>,
    chain: Option<Apdu>,
    unsent: Vec<u8>,
    had_small_le: bool,
    session: Option<secure_messaging::Session>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Application {
    #[default]
    Piv,
    Other,
    None,
}

/// How a command arrived. Each allows what those before it do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Radio,
    SecureRadio,
    VirtualContact,
    Contact,
}
