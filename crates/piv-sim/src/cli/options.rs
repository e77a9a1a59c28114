use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, ValueEnum};
use piv_sim::{
    Algorithm, Card, Contents, Habit, Icc, Interface, Issuer, Lengths, Model, PadEntry, PrivateKey,
    Profile, Quirk, Reader, ReaderKind, Secret,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

/// A virtual PIV card behind a private pcscd.
#[derive(Parser)]
#[command(name = "piv-sim", version)]
pub enum Cli {
    /// Run a command beside a private pcscd that holds the card
    #[command(after_help = AFTER_HELP)]
    Run(Run),
}

#[derive(Args)]
pub struct Run {
    /// Load the card from a folder of 5FC102.bin, 9A.crt.der, 9A.key.der, ...
    #[arg(long, value_name = "FOLDER", conflicts_with_all = ["blank", "key"])]
    card: Option<PathBuf>,
    /// Start with no keys and no objects
    #[arg(long, conflicts_with = "key")]
    blank: bool,
    /// Choose a key of the demo identity, as in 9d=p256 [default: RSA-2048, and P-256 in 9e]
    #[arg(long, value_name = "SLOT=ALGORITHM", value_parser = parse_key)]
    key: Vec<(u8, Algorithm)>,
    /// The application PIN and the global PIN
    #[arg(long, default_value = Contents::PIN, value_parser = parse_pin)]
    pin: Secret,
    /// Behave as this device is known to
    #[arg(long, value_name = "NAME", value_parser = model_parser(), ignore_case = true, conflicts_with_all = ["yubico", "lengths"])]
    model: Option<&'static Model>,
    /// Answer Yubico's commands
    #[arg(long)]
    yubico: bool,
    /// How the card is reached
    #[arg(long, value_enum, default_value = "contact")]
    interface: Interface,
    /// Which APDU lengths the card announces and takes
    #[arg(long, value_enum, default_value = "short")]
    lengths: Lengths,
    /// Speak T=0 instead of T=1
    #[arg(long)]
    t0: bool,
    /// Offer secure messaging and the virtual contact interface
    #[arg(long, value_enum, value_name = "SUITE")]
    secure_messaging: Option<Suite>,
    /// Depart from the standard as some real cards do
    #[arg(long, value_enum)]
    quirk: Vec<Quirk>,
    /// Behave as one maker's firmware does
    #[arg(long, value_enum)]
    habit: Vec<Habit>,
    /// Which APDUs the reader carries
    #[arg(long, value_enum, value_name = "KIND", default_value = "extended")]
    pub reader: ReaderKind,
    /// Give the reader a PIN pad, at which somebody types the card's PIN
    #[arg(long)]
    pin_pad: bool,
    /// What is typed at the pad's first prompts instead: digits, cancel or timeout
    #[arg(
        long,
        value_name = "ENTRY",
        value_delimiter = ',',
        requires = "pin_pad"
    )]
    pad_entries: Vec<PadEntry>,
    /// Have the reader lose the answer of this exchange, counted from 1
    #[arg(long, value_name = "NUMBER")]
    pub fail_exchange: Option<NonZeroUsize>,
    /// Put a card that does not answer into the second reader
    #[arg(long)]
    pub mute_card: bool,
    /// Make the same keys on every run
    #[arg(long)]
    seed: Option<u64>,
    /// Write the certificate of the demo's authority to this file, in DER
    #[arg(long, value_name = "FILE")]
    save_authority: Option<PathBuf>,
    /// At the end, print the number of APDUs and bytes
    #[arg(long)]
    pub stats: bool,
    /// At the end, print every APDU and its answer, the virtual card's PINs included
    #[arg(long)]
    pub trace: bool,
    /// The command and its arguments
    #[arg(required = true, last = true)]
    pub command: Vec<OsString>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Suite {
    Cs2,
    Cs7,
}

impl Run {
    pub fn make_card(&self) -> Result<Card, Box<dyn Error>> {
        let mut rng = StdRng::seed_from_u64(self.seed.unwrap_or_else(rand::random));
        let authority = Issuer::root("Demo CA", PrivateKey::generate(Algorithm::P256, &mut rng));
        if let Some(path) = &self.save_authority {
            std::fs::write(path, authority.certificate())
                .map_err(|cause| format!("cannot write {}: {cause}", path.display()))?;
        }
        let mut contents = match &self.card {
            Some(folder) => Contents::load(folder)?,
            None if self.blank => Contents::blank(),
            None => Contents::issue(&authority, self.demo_keys(&mut rng), &mut rng),
        };
        if self.model.is_some() && self.card.is_none() {
            contents
                .keys
                .values_mut()
                .for_each(|key| key.generated = true);
        }
        if let Some(suite) = self.secure_messaging {
            let curve = match suite {
                Suite::Cs2 => Algorithm::P256,
                Suite::Cs7 => Algorithm::P384,
            };
            contents.add_secure_messaging(&authority, curve, None, &mut rng);
        }
        (contents.pin, contents.global_pin) = (self.pin.clone(), self.pin.clone());
        let profile = Profile {
            lengths: self.lengths,
            yubico_serial: Profile::token().yubico_serial.filter(|_| self.yubico),
            ..Profile::standard()
        };
        let mut card = match self.model {
            Some(model) => model.card(contents),
            None => Card::new(profile, contents),
        };
        (card.profile.interface, card.profile.t0) = (self.interface, self.t0);
        card.profile.quirks.extend(&self.quirk);
        card.habits.extend(&self.habit);
        card.reset();
        Ok(card.seeded(rand::Rng::next_u64(&mut rng)))
    }

    pub fn set_up_pad(&self, reader: &Reader) {
        if self.pin_pad {
            let digits = self.pin.value.iter().filter(|byte| byte.is_ascii_digit());
            reader.add_pad(PadEntry::Digits(
                digits.map(|byte| char::from(*byte)).collect(),
            ));
            reader.type_at_pad(self.pad_entries.clone());
        }
    }

    fn demo_keys(&self, rng: &mut StdRng) -> Vec<(u8, PrivateKey)> {
        let mut algorithms = BTreeMap::from([0x9A, 0x9C, 0x9D].map(|k| (k, Algorithm::Rsa2048)));
        algorithms.insert(0x9E, Algorithm::P256);
        if let Some(model) = self.model {
            let own = model.firmware.algorithms;
            for algorithm in algorithms.values_mut().filter(|a| !own.contains(a)) {
                *algorithm = own[0];
            }
        }
        algorithms.extend(self.key.iter().copied());
        let generate = |(slot, algorithm)| (slot, PrivateKey::generate(algorithm, rng));
        algorithms.into_iter().map(generate).collect()
    }
}

const AFTER_HELP: &str = "\
The command sees no other pcscd and no USB device. Its exit status is passed on; 125 means that
the card could not be set up. The PUK is 12345678, the pairing code 24681357, and the 3DES
management key 010203040506070801020304050607080102030405060708. The signal USR1 to piv-sim
replugs the reader.

Example:
  piv-sim run --key 9a=p256 -- ssh-keygen -D ./libpiv_pkcs11.so";

fn model_parser() -> impl TypedValueParser<Value = &'static Model> {
    let value =
        |model: &Model| PossibleValue::new(model.name).help(format!("From {}", model.source));
    PossibleValuesParser::new(Model::ALL.iter().map(value))
        .try_map(|name| Model::named(&name).ok_or("no such model"))
}

fn parse_key(text: &str) -> Result<(u8, Algorithm), String> {
    let (slot, algorithm) = text.split_once('=').ok_or("expected SLOT=ALGORITHM")?;
    let slot = u8::from_str_radix(slot, 16)
        .ok()
        .filter(|slot| Contents::certificate_tag(*slot).is_some())
        .ok_or("a slot is 9a, 9c, 9d, 9e, or 82 to 95")?;
    let algorithm = Algorithm::from_str(algorithm, true)
        .map_err(|_| "an algorithm is rsa1024 to rsa4096, p256, p384, ed25519 or x25519")?;
    Ok((slot, algorithm))
}

fn parse_pin(text: &str) -> Result<Secret, &'static str> {
    let is_pin = (6..=8).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_digit());
    is_pin
        .then(|| Secret::new(text))
        .ok_or("a PIN has 6 to 8 digits")
}
