//! Choosing the card.

use piv_core::settings::{Environment, Settings};
use piv_core::transport::{Monitor, ReaderStatus};
use piv_core::{Bytes, DataObject, Error as CardError};
use piv_token::{Config, Restriction, Token};

use crate::failure::{Failure, Result};
use crate::{secrets, service, terminal};

/// Which card is meant.
#[derive(clap::Args, Clone)]
pub struct Choice {
    /// Use the card in the reader whose name contains this
    #[arg(long, global = true, value_name = "NAME")]
    pub reader: Option<String>,
    /// Use the card with this hardware serial or token serial, as `pivctl status` shows them
    #[arg(long, global = true, value_name = "N")]
    pub serial: Option<String>,
}

impl Choice {
    /// As options of a command.
    pub fn spelled(&self) -> String {
        let options = [("reader", &self.reader), ("serial", &self.serial)].into_iter();
        options
            .filter_map(|(name, value)| {
                Some(format!(
                    "--{name} {} ",
                    terminal::for_shell(value.as_ref()?)
                ))
            })
            .collect()
    }

    pub fn of_reader(name: &str) -> Self {
        Self {
            reader: Some(name.into()),
            serial: None,
        }
    }
}

/// The readers that the settings show and that `choice` matches.
pub fn readers(choice: &Choice) -> Result<Vec<ReaderStatus>> {
    let monitor = Monitor::default();
    let all = monitor.names().map_err(service::explain)?;
    if all.is_empty() {
        return Err(Failure::usage(
            "no reader is connected; plug one in, and check that its driver (libccid) is installed",
        ));
    }
    let settings = settings();
    let is_meant = |name: &&String| match choice.reader.as_deref() {
        Some(exact) if all.iter().any(|name| name == exact) => *name == exact,
        Some(part) => name.to_lowercase().contains(&part.to_lowercase()),
        None => settings.shows_reader(name),
    };
    let meant = all.iter().filter(is_meant).map(|name| monitor.status(name));
    let readers: Vec<_> = meant
        .filter(|status| !matches!(status, Err(CardError::NoReader)))
        .collect::<piv_core::Result<_>>()
        .map_err(service::explain)?;
    match readers.is_empty() {
        true => Err(Failure::usage(format!(
            "no reader matches --reader or the settings; there are: {}",
            all.join("; ")
        ))),
        false => match &choice.serial {
            Some(serial) => with_serial(readers, serial),
            None => Ok(readers),
        },
    }
}

fn with_serial(mut readers: Vec<ReaderStatus>, wanted: &str) -> Result<Vec<ReaderStatus>> {
    let plain = |serial: &str| {
        serial
            .trim()
            .trim_start_matches('0')
            .replace([' ', ':'], "")
            .to_lowercase()
    };
    let (config, mut seen) = (std::sync::Arc::new(config()?), Vec::new());
    readers.retain(|reader| {
        let Ok(mut token) = Token::open(&reader.name, config.clone()) else {
            return false;
        };
        let hardware = token
            .hardware_serial()
            .ok()
            .flatten()
            .map(|serial| serial.to_string());
        let own: Vec<_> = hardware
            .into_iter()
            .chain([token.description().serial.clone()])
            .collect();
        seen.extend(own.first().cloned());
        !wanted.trim().is_empty() && own.iter().any(|serial| plain(serial) == plain(wanted))
    });
    match (readers.is_empty(), seen.is_empty()) {
        (false, _) => Ok(readers),
        (true, true) => Err(CardError::NoCard.into()),
        (true, false) => Err(Failure::usage(format!(
            "no card has the serial {wanted}; there are: {}",
            seen.join(", ")
        ))),
    }
}

/// The one PIV card among those readers, if it meets the settings. It is locked when it is dropped.
pub fn open(choice: &Choice) -> Result<Token> {
    prepare(choose(choice, config()?)?)
}

/// The same, whatever the settings make of the card.
pub fn choose(choice: &Choice, config: Config) -> Result<Token> {
    let readers = readers(choice)?.into_iter().filter(|r| r.card.is_some());
    let names: Vec<_> = readers.map(|reader| reader.name).collect();
    require_right_pairing_code(Token::find_among(&names, config)?)
}

/// Vets a card, and asks for its pairing code if it wants one.
pub fn prepare(token: Token) -> Result<Token> {
    token.vet()?;
    if token.restriction() == Some(Restriction::NoPairingCode)
        && let Some(code) = secrets::PAIRING_CODE.optional("to see only slot 9E")?
    {
        let mut config = config()?;
        config.settings.pairing_code = Some(code);
        let paired = Token::open(token.reader(), config)?;
        return prepare(paired);
    }
    require_right_pairing_code(token)
}

pub fn config() -> Result<Config> {
    let mut config = Config::new(settings_with_pairing_code()?);
    config.announce_touch = || terminal::note("Touch the token now.");
    config.announce_pad = announce_pad;
    Ok(config)
}

/// A card that is being judged gets only the standard's commands, and leaves nothing in the cache.
pub fn config_for_strangers() -> Result<Config> {
    let mut settings = settings_with_pairing_code()?;
    settings.cache = false;
    let mut config = Config::new(settings);
    config.vendor_commands = false;
    config.announce_pad = announce_pad;
    Ok(config)
}

/// Asks for the PIN if the object is behind it.
pub fn read(token: &mut Token, object: DataObject) -> Result<Bytes> {
    let content = match object.needs_pin() {
        true => {
            let pin = secrets::pin(token)?;
            token.read_with_pin(object, &pin)?
        }
        false => token.read(object)?,
    };
    Ok(content.ok_or(CardError::NotFound(object))?)
}

fn announce_pad(what: &str) {
    terminal::note(&format!("At the reader's PIN pad, enter {what}."));
}

/// The settings' mistakes are `pivctl doctor`'s to report.
fn settings() -> Settings {
    Settings::load(Environment::Trusted).0
}

fn settings_with_pairing_code() -> Result<Settings> {
    let mut settings = settings();
    let given = secrets::PAIRING_CODE.in_environment()?;
    settings.pairing_code = given.or(settings.pairing_code);
    Ok(settings)
}

fn require_right_pairing_code(token: Token) -> Result<Token> {
    match token.restriction() {
        Some(Restriction::WrongPairingCode) => {
            Err(Failure::refusal("the card refused the pairing code"))
        }
        _ => Ok(token),
    }
}
