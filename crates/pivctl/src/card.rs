//! Choosing the card, and getting at it with the secrets that a command needs.
//!
//! Secrets are asked for between transactions, so that no prompt holds up other programs.

use std::time::SystemTime;

use piv_core::settings::{Environment, Settings};
use piv_core::transport::{Monitor, ReaderStatus};
use piv_core::{
    Authenticator, Bytes, Card, DataObject, Error, Interface, Pin, Sharing, Transaction, tlv,
};
use piv_verify::Trust;

use crate::failure::{Failure, Result};
use crate::{secrets, terminal};

/// The chosen card. It is locked again when this is dropped.
pub struct Token {
    card: Card,
    settings: Settings,
    unlocked: bool,
}

/// The management key, as given or as read from the token.
pub struct ManagementKey(pub Bytes);

/// The readers that the settings show and that `--reader` matches.
pub fn readers(wanted: Option<&str>) -> Result<Vec<ReaderStatus>> {
    let mut readers = Monitor::default().readers()?;
    if readers.is_empty() {
        return Err(Failure::usage(
            "no reader is connected; plug one in, and check that its driver (libccid) is installed",
        ));
    }
    let all: Vec<_> = readers.iter().map(|reader| reader.name.clone()).collect();
    let settings = settings();
    readers.retain(|reader| match wanted {
        Some(exact) if all.iter().any(|name| name == exact) => reader.name == exact,
        Some(part) => reader.name.to_lowercase().contains(&part.to_lowercase()),
        None => settings.shows_reader(&reader.name),
    });
    match readers.is_empty() {
        true => Err(Failure::usage(format!(
            "no reader matches --reader or the settings; there are: {}",
            all.join("; ")
        ))),
        false => Ok(readers),
    }
}

/// The one PIV card among those readers.
pub fn choose(wanted: Option<&str>) -> Result<Card> {
    let (mut cards, mut why_none) = (Vec::new(), Error::NoCard);
    for reader in readers(wanted)?
        .into_iter()
        .filter(|reader| reader.card.is_some())
    {
        match connect(&reader.name) {
            Err(error @ (Error::ApplicationNotFound(_) | Error::MuteCard)) => why_none = error,
            // One that cannot be asked may be the one that is meant.
            card => cards.push((reader.name, card)),
        }
    }
    if cards.len() > 1 {
        let names: Vec<_> = cards.iter().map(|(name, _)| name.as_str()).collect();
        return Err(Failure::usage(format!(
            "there are several cards; pick one with --reader: {}",
            names.join("; ")
        )));
    }
    Ok(cards.pop().ok_or(why_none)?.1?)
}

pub fn connect(reader: &str) -> piv_core::Result<Card> {
    let mut card = Card::connect(reader, Sharing::Shared)?;
    card.transaction(|card| card.select_piv())?;
    Ok(card)
}

/// The settings' mistakes are `pivctl doctor`'s to report.
pub fn settings() -> Settings {
    Settings::load(Environment::Trusted).0
}

impl Token {
    pub fn open(reader: Option<&str>) -> Result<Self> {
        Self::new(choose(reader)?)
    }

    /// Starts secure messaging where the module would.
    pub fn new(card: Card) -> Result<Self> {
        let mut token = Self {
            card,
            settings: settings(),
            unlocked: false,
        };
        let (by_radio, offered) = token.run(|card| {
            Ok((
                card.interface()? == Interface::Contactless,
                card.select_piv()?.offers_secure_messaging(),
            ))
        })?;
        if token.settings.require_secure_messaging || by_radio && offered {
            token.protect(by_radio)?;
        }
        Ok(token)
    }

    pub fn run<T>(&mut self, body: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.card.transaction(body)
    }

    /// For a `body` that presents a secret.
    pub fn run_unlocking<T>(
        &mut self,
        body: impl FnOnce(&mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        let nfc_pin = self.settings.nfc_pin;
        if self.run(|card| Ok(card.looks_contactless() && !card.is_secure() && !nfc_pin))? {
            return Err(Failure::refusal(
                "the setting nfc_pin keeps secrets off the radio; plug the token in",
            ));
        }
        self.unlocked = true;
        self.run(body)
    }

    pub fn as_administrator<T>(
        &mut self,
        key: &ManagementKey,
        body: impl FnOnce(&mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run_unlocking(|card| {
            card.log_in_as_administrator(&key.0)?;
            body(card)
        })
    }

    /// Gets the PIN and has the card check it. It is then known to be right, and safe to send again.
    pub fn checked_pin(&mut self) -> Result<Pin> {
        let pin = secrets::PIN.get()?;
        self.run_unlocking(|card| verify(card, &pin))?;
        Ok(pin)
    }

    /// Gets the management key and has the card check it. The factory's is used only where the
    /// token says that it has that, or the person at the terminal does.
    pub fn checked_management_key(&mut self) -> Result<ManagementKey> {
        let (is_factory, is_kept) = self.run(|card| {
            if card.interface()? == Interface::Contactless {
                return Err(Error::Contactless("card management").into());
            }
            Ok((
                card.yubico_management_key_metadata()?.is_factory_value,
                card.yubico_keeps_management_key()?,
            ))
        })?;
        let factory = || Bytes::new((1..=8).cycle().take(24).collect());
        let key = ManagementKey(match secrets::MANAGEMENT_KEY.in_environment()? {
            Some(key) => key,
            None if is_factory == Some(true) => factory(),
            None if is_kept => self.kept_management_key()?,
            None if terminal::is_interactive() => secrets::MANAGEMENT_KEY
                .optional("for the factory's")?
                .unwrap_or_else(factory),
            None => secrets::MANAGEMENT_KEY.get()?,
        });
        self.as_administrator(&key, |_| Ok(()))?;
        Ok(key)
    }

    /// Asks for the PIN if the object is behind it.
    pub fn read(&mut self, object: DataObject) -> Result<Bytes> {
        if !object.needs_pin() {
            return self.run(|card| Ok(card.get_data(object)?));
        }
        let pin = secrets::PIN.get()?;
        self.run_unlocking(|card| verify(card, &pin).and_then(|()| Ok(card.get_data(object)?)))
    }

    fn kept_management_key(&mut self) -> Result<Bytes> {
        terminal::note("The token keeps its management key behind the PIN.");
        let printed = self.read(DataObject::PRINTED_INFORMATION)?;
        let key = [0x88, 0x89].into_iter().try_fold(&printed[..], tlv::find);
        let missing = || {
            Failure::refusal("the management key is not there after all; set PIV_MANAGEMENT_KEY")
        };
        Ok(Bytes::new(key.ok_or_else(missing)?.to_vec()))
    }

    fn protect(&mut self, by_radio: bool) -> Result<()> {
        let signer = self.run(|card| Ok(card.secure_messaging_signer()?))?;
        if let Some(folder) = &self.settings.trust {
            let trust = Trust::load(folder).map_err(|error| Failure::refusal(error.to_string()))?;
            let judged = trust.check_signer(&signer.certificate, SystemTime::now());
            judged.map_err(|reason| {
                Failure::refusal(format!("the card's signer is not trusted: {reason}"))
            })?;
        }
        let discovery = self.run(|card| {
            Ok(card
                .establish_with_signer(&signer)
                .and_then(|_| card.discovery())?)
        })?;
        if by_radio && discovery.needs_pairing_code() {
            let code = match secrets::PAIRING_CODE
                .in_environment()?
                .or(self.settings.pairing_code.clone())
            {
                None => secrets::PAIRING_CODE.optional("to see only slot 9E")?,
                code => code,
            };
            let code = code.as_ref().map(Authenticator::PairingCode);
            self.run(|card| Ok(card.log_into_card_application(code.as_slice())?))?;
        }
        Ok(())
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        if self.unlocked
            && let Err(error) = self.card.logout_of_card_application()
        {
            terminal::note(&format!("The card may still be unlocked: {error}"));
        }
    }
}

pub fn verify(card: &mut Transaction<'_>, pin: &Pin) -> Result<()> {
    let reference = card.discovery()?.preferred_pin();
    Ok(card.log_into_card_application(&[Authenticator::Pin(reference, pin)])?)
}
