//! `pivctl doctor`. Nothing here sends a PIN.

use std::path::PathBuf;
use std::time::SystemTime;

use piv_core::settings::{Environment, Settings};
use piv_core::transport::{Monitor, ReaderStatus};
use piv_core::yubico::SlotMetadata;
use piv_core::{Error, Interface, PinPolicy, PinStatus};
use piv_token::{Facts, Slot, Token};

use crate::card::Choice;
use crate::failure::{Failure, Result};
use crate::names::{expiry_of, expiry_warning};
use crate::p11_kit::{Registry, Rival};
use crate::system::THIS;
use crate::{advice, card, installation, service, terminal};

#[derive(Default)]
struct Findings {
    lines: Vec<String>,
    problems: usize,
    cards: usize,
}

pub fn run(choice: &Choice, module: Option<PathBuf>) -> Result<()> {
    let mut findings = Findings::default();
    findings.settings();
    findings.module(module);
    findings.p11_kit();
    findings.readers(choice);
    findings.lines.iter().try_for_each(|line| {
        let style = match line.split(' ').next() {
            Some("PROBLEM") => terminal::ALARM,
            Some("warning") => terminal::WARNING,
            _ => terminal::PLAIN,
        };
        terminal::styled(style, line)
    })?;
    match (findings.cards, findings.problems) {
        (0, _) => Err(Failure::usage("no PIV card can be reached")),
        (_, 0) => Ok(()),
        (_, problems) => Err(Failure::refusal(format!("problems found: {problems}"))),
    }
}

impl Findings {
    fn good(&mut self, what: &str) {
        self.lines.push(format!("ok       {what}"));
    }

    /// Something that does not keep the card from working.
    fn warning(&mut self, cause: &str, remedy: &str) {
        self.lines
            .extend([format!("warning  {cause}"), format!("         {remedy}")]);
    }

    fn problem(&mut self, cause: &str, remedy: &str) {
        self.lines
            .extend([format!("PROBLEM  {cause}"), format!("         {remedy}")]);
        self.problems += 1;
    }

    fn settings(&mut self) {
        let (settings, mistakes) = Settings::load(Environment::Trusted);
        for mistake in &mistakes {
            self.problem(
                &format!("The settings have a mistake: {mistake}"),
                "Correct or remove it.",
            );
        }
        match settings.trust.as_deref().map(piv_verify::Trust::load) {
            Some(Err(error)) => self.problem(
                &format!("The setting trust is unusable: {error}"),
                "Put the issuer's root certificate there.",
            ),
            _ if mistakes.is_empty() => {
                let files = Environment::Trusted.settings_files();
                let files: Vec<_> = files.iter().map(|file| file.to_string_lossy()).collect();
                self.good(&format!(
                    "The settings are in order. Their place is {}.",
                    files.join(" or ")
                ));
            }
            _ => {}
        }
    }

    fn module(&mut self, given: Option<PathBuf>) {
        match installation::module(given) {
            Ok(path) => match (THIS.agent_objection)(&path.to_string_lossy()) {
                None => self.good(&format!("The module is {}.", path.display())),
                Some((why, remedy)) => self.warning(
                    &format!(
                        "ssh-agent will refuse the module {}, {why}.",
                        path.display()
                    ),
                    remedy,
                ),
            },
            Err(failure) => self.warning("The PKCS#11 module was not found.", failure.message()),
        }
    }

    fn p11_kit(&mut self) {
        let Registry { has_ours, rivals } = Registry::read();
        let names: Vec<_> = rivals.iter().map(Rival::name).collect();
        let (names, remedy) = (
            names.join(" and "),
            "To have them use piv-pkcs11: pivctl setup p11-kit",
        );
        let shows_twice =
            rivals.len() > 1 || !Settings::load(Environment::Trusted).0.stand_aside && has_ours;
        match (has_ours, rivals.is_empty()) {
(true, true) => self.good("Programs that go through p11-kit use this module."),
(false, true) => {}
_ if shows_twice => self.problem(&format!("There is a conflict in p11-kit with {names}: the card shows more than once, and curl and Wi-Fi refuse it."), remedy),
_ => self.warning(&format!("p11-kit has {names} for this card. Two modules would conflict, so curl, Wi-Fi and login do not use piv-pkcs11."), remedy),
}
    }

    fn readers(&mut self, choice: &Choice) {
        let readers = match (
            Monitor::default().readers().map_err(service::explain),
            card::readers(choice),
        ) {
            (Err(Error::ServiceMismatch), _) => {
                return self.problem(
                    "pcscd is running, and speaks another protocol version than this program's libpcsclite.",
                    "After an upgrade, restart it: sudo systemctl restart pcscd. In a container, Flatpak or Snap, use the host's version of libpcsclite.",
                );
            }
            (Err(Error::NoService), _) => {
                let (cause, remedy) = (THIS.no_service)();
                return self.problem(cause, remedy);
            }
            (Err(Error::AccessDenied), _) => {
                return self.problem(THIS.access_denied.0, THIS.access_denied.1);
            }
            (_, Err(failure)) => {
                return self.problem("There is no reader to use.", failure.message());
            }
            (_, Ok(readers)) => readers,
        };
        let cards: Vec<_> = readers
            .iter()
            .filter(|reader| reader.card.is_some())
            .collect();
        if cards.is_empty() {
            self.problem("There is no card in any reader.", "Insert one, chip first.");
        }
        for reader in &cards {
            let (start, own) = (self.lines.len(), Choice::of_reader(&reader.name));
            self.card(reader);
            for line in self.lines.iter_mut().skip(start) {
                *line = advice::aimed(line, if cards.len() > 1 { &own } else { choice });
            }
        }
    }

    fn card(&mut self, ReaderStatus { name, .. }: &ReaderStatus) {
        let config = match card::config() {
            Ok(config) => config,
            Err(failure) => {
                return self.problem("PIV_PAIRING_CODE is unusable.", failure.message());
            }
        };
        let token = match Token::open(name, config) {
            Err(piv_token::Error::Card(Error::ConnectionLocked)) => {
                self.cards += 1;
                let holder = if scdaemon_runs() {
                    "gpg's scdaemon"
                } else {
                    "another program (often gpg's scdaemon)"
                };
                return self.problem(
                    &format!("The card in {name} is held exclusively by {holder}."),
                    THIS.share_with_gpg,
                );
            }
            Err(piv_token::Error::NotPiv(_)) => {
                return self.problem(
                    &format!("The card in {name} is not a PIV card."),
                    "If it is a token, switch its PIV application on.",
                );
            }
            Err(piv_token::Error::Card(error)) if error.is_transport() => {
                return self.problem(
                    &format!("The card in {name} cannot be used: {error}."),
                    "Take it out and insert it again.",
                );
            }
            token => token.map_err(Failure::from),
        };
        self.cards += 1;
        let examined = token.and_then(card::prepare).and_then(|mut token| {
            let inventory = token.facts()?;
            self.good(&format!("There is a PIV card in {name}."));
            self.secrets(&inventory);
            inventory
                .slots
                .iter()
                .try_for_each(|slot| self.slot(&mut token, slot))
        });
        if let Err(failure) = examined {
            self.problem(
                &format!("The card in {name} cannot be read: {}.", failure.message()),
                "Try a contact reader, and check the settings.",
            );
        }
    }

    fn secrets(&mut self, card: &Facts) {
        match card.pin_status {
            PinStatus::TriesLeft(0) => self.problem(
                "The PIN is blocked.",
                &sentence(advice::for_blocked_pin(card)),
            ),
            PinStatus::TriesLeft(1) => self.warning(
                "The PIN has one try left.",
                "One right entry restores the others.",
            ),
            PinStatus::Unknown if card.interface == Interface::Contactless => {
                self.warning(
                    "Only slot 9E is available by radio.",
                    "Use a contact reader, or set pairing_code if the card has one.",
                );
            }
            PinStatus::Unknown => self.warning(
                "The card does not tell its PIN tries.",
                "Programs will ask for the PIN again after a reset.",
            ),
            _ => self.good("The PIN has tries left."),
        }
        let is_blocked = card.pin_status == PinStatus::TriesLeft(0);
        if advice::is_puk_blocked(card) == Some(true) && !is_blocked {
            self.warning(
                "The PUK is blocked, so a forgotten PIN would cost the keys.",
                &sentence(advice::for_blocked_puk(card)),
            );
        }
        if card.slots.is_empty() && card.interface == Interface::Contact && !is_blocked {
            self.warning(
                "The card shows no keys.",
                "Set it up, which also replaces factory secrets: pivctl quickstart",
            );
        }
        for (name, secret, command) in [
            ("PIN", card.pin, "pin change"),
            ("PUK", card.puk, "puk change"),
            (
                "management key",
                card.management_key,
                if is_blocked {
                    "management-key change --generate"
                } else {
                    "management-key change --protect"
                },
            ),
        ] {
            let is_blocked = secret.tries.is_some_and(|(left, _)| left == 0);
            if secret.is_factory_value == Some(true) && !is_blocked {
                self.warning(
                    &format!("The {name} is still the factory default."),
                    &format!("Change it: pivctl {command}"),
                );
            }
        }
    }

    fn slot(&mut self, token: &mut Token, found: &Slot) -> Result<()> {
        let slot = found.slot;
        let replace = format!("Import the right one: pivctl cert import {slot} FILE --force");
        if let Some(error) = &found.trouble {
            self.problem(
                &format!("The certificate in slot {slot} cannot be read: {error}."),
                &replace,
            );
        }
        let Some(certificate) = &found.certificate else {
            return Ok(());
        };
        if found.has_key() {
            self.dates(found);
        }
        let is_free = found
            .key
            .as_ref()
            .is_some_and(|key| key.pin == PinPolicy::Never && !key.needs_touch());
        let fits = match (&found.metadata, certificate.public_key()) {
            _ if found.key.is_none() && slot.retired_number().is_some()
                || found.other_algorithm.is_some() =>
            {
                return Ok(());
            }
            (SlotMetadata::Empty, _) => {
                self.warning(
                    &format!("Slot {slot} has a certificate and no key."),
                    &format!("Import its key with `pivctl key import {slot} FILE`, or remove it with `pivctl cert delete {slot}`."),
                );
                return Ok(());
            }
            (SlotMetadata::Key(key), certified) => Some(certified.as_ref() == Ok(&key.public_key)),
            _ if found.is_misfit() => Some(false),
            (_, Ok(key)) if is_free => token.holds(slot, &key, None)?,
            _ => None,
        };
        match fits {
            Some(true) => self.good(&format!("The key in slot {slot} fits its certificate.")),
            Some(false) => self.problem(&format!("The key in slot {slot} does not fit its certificate."), &replace),
            None => self.lines.push(format!("skipped  Checking the key in slot {slot} against its certificate would take the PIN.")),
        }
        Ok(())
    }

    /// Retired certificates are expected to have run out.
    fn dates(&mut self, found: &Slot) {
        let certificate = found
            .signed_certificate()
            .filter(|_| found.slot.retired_number().is_none());
        let Some(((start, end), day)) = certificate.and_then(|c| c.validity().zip(expiry_of(c)))
        else {
            return;
        };
        let (slot, now) = (found.slot, SystemTime::now());
        let renew = match certificate.is_some_and(|own| own.subject() == own.issuer()) {
            true => format!("Renew it: pivctl cert generate {slot} --force"),
            false => format!(
                "Ask its issuer for a new one, with this request: pivctl cert request {slot}"
            ),
        };
        if end.to_system_time() < now {
            self.problem(
                &format!("The certificate in slot {slot} expired on {day}."),
                &renew,
            );
        } else if start.to_system_time() > now {
            self.problem(
                &format!("The certificate in slot {slot} is not valid before {start}."),
                "Check this machine's clock.",
            );
        } else if certificate.and_then(expiry_warning).is_some() {
            self.warning(
                &format!("The certificate in slot {slot} runs out on {day}."),
                &renew,
            );
        }
    }
}

fn sentence(words: &str) -> String {
    let mut letters = words.chars();
    let first = letters.next().map(|first| first.to_ascii_uppercase());
    first.into_iter().chain(letters).chain(['.']).collect()
}

fn scdaemon_runs() -> bool {
    let mut processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.any(|process| {
        std::fs::read(process.path().join("comm")).is_ok_and(|name| name == b"scdaemon\n")
    })
}
