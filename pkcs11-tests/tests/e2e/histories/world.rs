//! Two cards, their reader and the settings, each at random.

use std::sync::LazyLock;

use piv_sim::{Habit, Model, ReaderKind, Secret};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::common::*;

pub struct World<'a> {
    rig: &'a Rig,
    /// `None` only in the middle of a swap.
    inserted: Option<Inserted<Card>>,
    outside: Card,
    /// Which of the two is in the reader.
    pub inside: usize,
    reader: ReaderKind,
    settings: Vec<String>,
    pins_made: u32,
}

impl<'a> World<'a> {
    pub fn random(rig: &'a Rig, rng: &mut StdRng) -> Self {
        // A swap that nobody sees leaves the ATR and the protocol as they were.
        let wires = [Interface::Contact; 4];
        let interfaces = [&wires[..], &[Interface::Nfc, Interface::Contactless]].concat();
        let lengths = [
            Lengths::Short,
            Lengths::Extended,
            Lengths::Extended,
            Lengths::ExtendedBySelect,
            Lengths::FalsePromise,
        ];
        let mut profile = Profile::standard().over(*interfaces.choose(rng).unwrap());
        (profile.t0, profile.lengths) = (rng.random_bool(0.1), *lengths.choose(rng).unwrap());
        let looks_contactless = !profile.t0 && rng.random_bool(0.1);

        let mut cards = [0, 1].map(|number| random_card(number, &profile, rng));
        if let [Some(_), Some(_)] = cards.each_ref().map(|card| card.profile.yubico_serial)
            && cards
                .iter()
                .all(|card| card.contents.secure_messaging.is_none() && card.firmware.is_none())
            && rng.random_bool(0.3)
        {
            // A spare token, with the same keys.
            cards[1].contents = cards[0].contents.clone();
            cards[1].profile.yubico_serial = Some(2);
        }
        if rng.random_bool(0.8) {
            cards[1].contents.pin = Secret::new("222222");
        }
        for card in &mut cards {
            card.habits
                .extend(looks_contactless.then_some(Habit::ContactlessAtr));
            // By Part 3's test such a card is contactless, whatever it is.
            if looks_contactless || profile.interface == Interface::Nfc {
                card.profile
                    .quirks
                    .retain(|quirk| *quirk != Quirk::CertificatesNeedPin);
            }
        }

        let trust = format!("trust = '{}/trust'", rig.home.display());
        let offered = [
            (0.3, "resume = true"),
            (0.2, "reuse_pin = true"),
            (0.2, "cache = false"),
            (0.15, "nfc_pin = false"),
            (0.1, "extended_lengths = false"),
            (0.1, "secure_messaging = 'always'"),
            (0.15, &trust),
            (0.9, "pairing_code = '24681357'"),
        ];
        let chosen = offered
            .into_iter()
            .filter(|(chance, _)| rng.random_bool(*chance));
        let settings: Vec<_> = chosen.map(|(_, line)| line.to_owned()).collect();
        rig.settings(settings.join("\n"));
        rig.write("trust/authority.der", cards::authority().certificate());
        rig.write("log", "");
        let _ = std::fs::remove_dir_all(rig.home.join(".cache"));

        use ReaderKind::*;
        let reader = *[Extended, Extended, ShortCommands, ShortAnswers, ShortApdu]
            .choose(rng)
            .unwrap();
        for card in &mut cards {
            // No host could read from such a card through such a reader.
            let is_too_long = |quirk: &Quirk| {
                *quirk == Quirk::IgnoresLe && [ShortAnswers, ShortApdu].contains(&reader)
            };
            card.profile.quirks.retain(|quirk| !is_too_long(quirk));
        }
        let [first, outside] = cards;
        let inserted = rig.insert(first);
        inserted.reader().set_kind(reader);
        Self {
            rig,
            inserted: Some(inserted),
            outside,
            inside: 0,
            reader,
            settings,
            pins_made: 0,
        }
    }

    pub fn describe(&self) -> Vec<String> {
        let card = |number| {
            self.look(number, |card| {
                let has = |tag| card.contents.objects.contains_key(&tag);
                let secure = card.contents.secure_messaging.is_some();
                format!(
                    "card {number}: {:?}, {:?}, {:?}, CHUID {}, secure messaging {secure}",
                    card.profile,
                    card.habits,
                    card.firmware.and_then(|firmware| firmware.version),
                    has(0x5FC102)
                )
            })
        };
        vec![
            card(0),
            card(1),
            format!("reader: {:?}; settings: {:?}", self.reader, self.settings),
        ]
    }

    pub fn card(&self) -> &Inserted<Card> {
        self.inserted.as_ref().unwrap()
    }

    pub fn look<T>(&self, number: usize, at: impl FnOnce(&Card) -> T) -> T {
        match number == self.inside {
            true => at(&self.card().wire().card),
            false => at(&self.outside),
        }
    }

    pub fn pin_of(&self, number: usize) -> String {
        let value = self.look(number, |card| card.contents.pin.value.clone());
        String::from_utf8(value[..6].into()).unwrap()
    }

    /// One that no card has had.
    pub fn new_pin(&mut self) -> String {
        self.pins_made += 1;
        (700_000 + self.pins_made).to_string()
    }

    pub fn swap_unseen(&mut self) {
        let mut wire = self.inserted.as_ref().unwrap().wire();
        std::mem::swap(&mut wire.card, &mut self.outside);
        self.outside.reset();
        self.inside ^= 1;
    }

    pub fn reinsert(&mut self) {
        let inserted = self.inserted.take().unwrap();
        let card = std::mem::replace(
            &mut inserted.wire().card,
            cards::standard(Contents::blank()),
        );
        drop(inserted);
        self.inserted = Some(self.rig.insert(card));
    }

    /// Whether the security officer has left the RSA key alone.
    pub fn has_rsa_key(&self) -> bool {
        let key = |contents: &Contents| contents.keys.get(&0x9D).map(|key| key.private.spki());
        let present = self.look(self.inside, |card| key(&card.contents));
        CONTENTS.iter().any(|issued| key(issued) == present)
    }

    /// Whether the settings keep secrets from this card unless they go under secure messaging.
    pub fn bars_plain(&self) -> bool {
        let interface = self.look(self.inside, |card| card.profile.interface);
        let keeps_off_radio = self.has("nfc_pin") || self.has("trust");
        self.has("secure_messaging")
            || interface == Interface::Contactless
            || interface == Interface::Nfc && keeps_off_radio
    }

    pub fn bars_pin(&self) -> bool {
        let (interface, secure) = self.look(self.inside, |card| {
            (
                card.profile.interface,
                card.contents.secure_messaging.is_some(),
            )
        });
        let is_wrapped = match interface {
            Interface::Contactless => secure && self.has("pairing_code"),
            _ => secure && self.has("secure_messaging"),
        };
        self.bars_plain() && !is_wrapped
    }

    fn has(&self, setting: &str) -> bool {
        self.settings.iter().any(|line| line.starts_with(setting))
    }
}

/// The two have the same names and the same CHUID, and differ in their keys.
static CONTENTS: LazyLock<[Contents; 2]> = LazyLock::new(|| {
    [0, 1].map(|number| {
        let mut contents = cards::elliptic();
        for slot in [0x9A, 0x9C, 0x9E, 0x82] {
            cards::rekey(
                &mut contents,
                slot,
                cards::key(Algorithm::P256, slot - 0x70 * number),
            );
        }
        cards::rekey(
            &mut contents,
            0x9D,
            cards::key(Algorithm::Rsa2048, 0x9D - number),
        );
        contents.set_key_history(1);
        contents
    })
});

fn random_card(number: u8, profile: &Profile, rng: &mut StdRng) -> Card {
    let (mut profile, mut contents) = (profile.clone(), CONTENTS[usize::from(number)].clone());
    let is_contactless = profile.interface == Interface::Contactless;
    if !is_contactless && rng.random_bool(0.5) {
        profile.yubico_serial = Some(1 + u32::from(number) * rng.random_range(0..2));
    }
    use Quirk::*;
    let quirks = [
        TriesWithoutC,
        NeverSaysVerified,
        NoStatusQuery,
        SelectLogsOut,
        UnknownAidDeselects,
        OtherDefaultApplication,
        CertificatesNeedPin,
        OneByteFirstBlock,
        IgnoresLe,
        MindsUnfinishedAnswers,
        NoLogout,
        IgnoresLogout,
        NoMetadata,
    ];
    profile.quirks = quirks
        .into_iter()
        .filter(|_| rng.random_bool(0.12))
        .collect();
    if profile.quirks.contains(&CertificatesNeedPin) {
        // Until it has had the PIN, such a card shows nothing else that is its own.
        contents.objects.get_mut(&0x5FC102).unwrap()[40] ^= 1 + number;
    } else if rng.random_bool(0.15) {
        contents.objects.remove(&0x5FC102);
    }
    if rng.random_bool(if is_contactless { 0.9 } else { 0.2 }) {
        contents.add_secure_messaging(
            &cards::authority(),
            Algorithm::P256,
            None,
            &mut cards::rng(number),
        );
    }
    let mut card = Card::new(profile, contents).seeded(rng.random());
    let habits = [
        Habit::SelectEndsSecureMessaging,
        Habit::SelectLocksKeys,
        Habit::KeepsUnfinishedAnswers,
    ];
    card.habits = habits
        .into_iter()
        .filter(|_| rng.random_bool(0.15))
        .collect();
    if !is_contactless && rng.random_bool(0.35) {
        become_model(
            &mut card,
            Model::ALL.choose(rng).unwrap(),
            number,
            rng.random(),
        );
    }
    card
}

/// The path to the card stays, because a swap that nobody sees cannot change it.
fn become_model(card: &mut Card, model: &Model, number: u8, has_made_its_keys: bool) {
    let made = model.card(card.contents.clone());
    (card.contents, card.habits, card.firmware) = (made.contents, made.habits, made.firmware);
    card.profile.quirks = made.profile.quirks;
    card.profile.yubico_serial = made.profile.yubico_serial.map(|_| 1 + u32::from(number));
    for key in card.contents.keys.values_mut() {
        key.generated = has_made_its_keys;
    }
    card.reset();
}
