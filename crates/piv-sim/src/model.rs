//! Devices as they are known to behave: each a row of independent behaviours.

use crate::Algorithm::{Ed25519, P256, P384, Rsa1024, Rsa2048, Rsa3072, Rsa4096, X25519};
use crate::Habit::*;
use crate::Quirk::*;
use crate::{Algorithm, Card, Contents, Habit, Lengths, Profile, Quirk};

/// One kind of device.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Model {
    /// Its name on the command line.
    pub name: &'static str,
    /// Where its behaviour is known from.
    pub source: &'static str,
    /// What it can hold, and what it calls itself.
    pub firmware: Firmware,
    /// Which APDU lengths it takes.
    pub lengths: Lengths,
    /// The algorithm of its factory management key.
    pub management_algorithm: u8,
    /// Its departures from the standard.
    pub quirks: &'static [Quirk],
    /// What else it does.
    pub habits: &'static [Habit],
}

/// What a card can hold, and what it calls itself.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Firmware {
    /// Its answer to GET VERSION. A card without Yubico's commands has none.
    pub version: Option<[u8; 3]>,
    /// The label in its answer to SELECT.
    pub label: Option<&'static str>,
    /// The algorithms of its keys.
    pub algorithms: &'static [Algorithm],
    /// How many retired slots it can make keys in.
    pub retired_slots: u8,
}

impl Model {
    /// Every model.
    pub const ALL: &[Self] = MODELS;

    /// The model with this name, in any letter case and with any punctuation.
    pub fn named(name: &str) -> Option<&'static Self> {
        let plain = |name: &str| {
            name.replace(|c: char| !c.is_ascii_alphanumeric(), "")
                .to_lowercase()
        };
        MODELS.iter().find(|model| plain(model.name) == plain(name))
    }

    /// A card of this model. It loses what such a card cannot hold.
    pub fn card(&self, mut contents: Contents) -> Card {
        contents.management_key.algorithm = self.management_algorithm;
        if self.habits.contains(&NoKeyHistory) {
            contents.objects.remove(&0x5FC10C);
        }
        if self.habits.contains(&ShipsWithDiscovery) && !contents.objects.contains_key(&0x7E) {
            contents.set_discovery([0x40, 0x10]);
        }
        let profile = Profile {
            lengths: self.lengths,
            yubico_serial: self.firmware.version.and(Profile::token().yubico_serial),
            quirks: self.quirks.to_vec(),
            ..Profile::standard()
        };
        let mut card = Card::new(profile, contents);
        (card.habits, card.firmware) = (self.habits.to_vec(), Some(self.firmware));
        card
    }
}

impl Firmware {
    /// That of a card that is no model.
    pub(crate) fn of(profile: &Profile) -> Self {
        match (profile.is_yubico(), profile.has(NoMetadata)) {
            (false, _) => card(None, &[Rsa2048, Rsa3072, P256, P384], 0),
            (true, true) => token([5, 2, 7], EVERY, 20),
            (true, false) => token([5, 7, 4], EVERY, 20),
        }
    }

    pub(crate) fn has_slot(&self, reference: u8) -> bool {
        [0x9A, 0x9C, 0x9D, 0x9E].contains(&reference)
            || (0x82..0x82 + self.retired_slots).contains(&reference)
    }
}

const fn card(
    label: Option<&'static str>,
    algorithms: &'static [Algorithm],
    retired_slots: u8,
) -> Firmware {
    Firmware {
        version: None,
        label,
        algorithms,
        retired_slots,
    }
}

const fn token(version: [u8; 3], algorithms: &'static [Algorithm], retired_slots: u8) -> Firmware {
    Firmware {
        version: Some(version),
        ..card(None, algorithms, retired_slots)
    }
}

const EVERY: &[Algorithm] = &[
    Rsa1024, Rsa2048, Rsa3072, Rsa4096, P256, P384, Ed25519, X25519,
];
const CLASSIC: &[Algorithm] = &[Rsa1024, Rsa2048, P256, P384];
const NIST: &[Algorithm] = &[Rsa2048, P256, P384];
const TDES: u8 = 0x03;
const AES_192: u8 = 0x0A;
const YUBICO: &str = "Yubico's manuals and the source of yubikey-manager";

#[rustfmt::skip]
const MODELS: &[Model] = &[
    Model {
        name: "federal", source: "NIST SP 800-73-4",
        firmware: card(None, &[Rsa2048, Rsa3072, P256, P384], 0), lengths: Lengths::Short, management_algorithm: AES_192,
        quirks: &[], habits: &[],
    },
    Model {
        name: "dual-cac", source: "reports in OpenSC's tracker",
        firmware: card(None, &[Rsa2048], 0), lengths: Lengths::Short, management_algorithm: TDES,
        quirks: &[OtherDefaultApplication, NeverSaysVerified, SelectLogsOut, NoLogout], habits: &[],
    },
    Model {
        name: "yubikey-neo", source: YUBICO,
        firmware: token([1, 0, 4], &[Rsa1024, Rsa2048, P256], 0), lengths: Lengths::Short, management_algorithm: TDES,
        quirks: &[NoMetadata, TriesWithoutC, NeverSaysVerified, UnknownAidDeselects, NoLogout],
        habits: &[IgnoresPolicies, NoAttestation, NoSerial, NoDeleteKey, OnlyTripleDes],
    },
    Model {
        name: "yubikey-4", source: YUBICO,
        firmware: token([4, 3, 3], CLASSIC, 20), lengths: Lengths::Extended, management_algorithm: TDES,
        quirks: &[NoMetadata, SelectLogsOut, UnknownAidDeselects, OneByteFirstBlock],
        habits: &[NoSerial, NoDeleteKey, OnlyTripleDes],
    },
    Model {
        name: "yubikey-5.2", source: YUBICO,
        firmware: token([5, 2, 7], CLASSIC, 20), lengths: Lengths::Extended, management_algorithm: TDES,
        quirks: &[NoMetadata], habits: &[NoDeleteKey, OnlyTripleDes],
    },
    Model {
        name: "yubikey-5.4", source: YUBICO,
        firmware: token([5, 4, 3], CLASSIC, 20), lengths: Lengths::Extended, management_algorithm: TDES,
        quirks: &[], habits: &[NoDeleteKey],
    },
    Model {
        name: "yubikey-5.7", source: YUBICO,
        firmware: token([5, 7, 4], EVERY, 20), lengths: Lengths::Extended, management_algorithm: AES_192,
        quirks: &[], habits: &[],
    },
    Model {
        name: "yubikey-5.7-fips", source: YUBICO,
        firmware: token([5, 7, 4], &[Rsa2048, Rsa3072, Rsa4096, P256, P384, Ed25519], 20), lengths: Lengths::Extended, management_algorithm: AES_192,
        quirks: &[], habits: &[EveryKeyWantsPin],
    },
    Model {
        name: "yubikey-bio", source: YUBICO,
        firmware: token([5, 7, 2], EVERY, 20), lengths: Lengths::Extended, management_algorithm: AES_192,
        quirks: &[], habits: &[MatchesFingers],
    },
    Model {
        name: "openfips201", source: "a run of makinako/OpenFIPS201 bd19f24, with its NIST profile",
        firmware: card(Some("OpenFIPS201"), NIST, 20), lengths: Lengths::Short, management_algorithm: AES_192,
        quirks: &[], habits: &[EmptyElementGrantsNothing, AsksPinFirst, KeyPerAlgorithm, SmallBuffer, KeepsUnfinishedAnswers],
    },
    Model {
        name: "openphysical", source: "a run of OpenPhysical/OpenFIPS201 b6f589a, with P-256 keys",
        firmware: card(Some("OpenFIPS201"), &[P256], 0), lengths: Lengths::Short, management_algorithm: AES_192,
        quirks: &[], habits: &[EmptyElementIsDenied, AsksPinFirst, KeyPerAlgorithm, EmptyContainersExist, SelectEndsSecureMessaging],
    },
    Model {
        name: "pivapplet", source: "a run of arekinath/PivApplet 5cb14a9",
        firmware: Firmware { label: Some("PivApplet"), ..token([5, 4, 0], CLASSIC, 11) }, lengths: Lengths::Short, management_algorithm: TDES,
        quirks: &[],
        habits: &[SelectLocksKeys, AsksPinFirstOfAll, EmptySlotHasPolicies, ImportedKeyIsError, NoDeleteKey, WrongKeyIsBadData, NothingToTouch, UnknownAidIsBadInstruction, SmallLeCutsNewKeys],
    },
    Model {
        name: "canokey-2", source: "a run of canokeys/canokey-core be6325b",
        firmware: token([5, 3, 0], NIST, 2), lengths: Lengths::Short, management_algorithm: TDES,
        quirks: &[SelectLogsOut],
        habits: &[EmptySlotIsError, NoKeyHistory, NoDeleteKey, NoAttestation, OnlyTripleDes, InheritsPolicies],
    },
    Model {
        name: "canokey-3", source: "a run of canokeys/canokey-core 0f707fa",
        firmware: token([5, 7, 0], &[Rsa2048, Rsa3072, Rsa4096, P256, P384, Ed25519, X25519], 2), lengths: Lengths::Short, management_algorithm: TDES,
        quirks: &[SelectLogsOut],
        habits: &[NoKeyHistory, NoDeleteKey, NoAttestation, OnlyTripleDes, InheritsPolicies, SignsOnly32Bytes],
    },
    Model {
        name: "pico", source: "a run of polhenarejos/pico-openpgp 5945f39",
        firmware: token([5, 7, 0], &[Rsa1024, Rsa2048, Rsa3072, Rsa4096, P256, P384, X25519], 20),
        lengths: Lengths::Extended, management_algorithm: AES_192,
        quirks: &[], habits: &[WrongKeyIsUnusable, BareAttestationIssuer, SpoilsSlotForX25519, BrokenSelectAnswer, ShipsWithDiscovery, MakesOnlySmallRsa, NoKeyAgreement],
    },
];
