//! What concerns the reader more than the card.

use std::time::Duration;

use super::{Interface, Transaction, read};
use crate::apdu::{Command, Expect, Instruction};
use crate::{DataObject, Error, Result, unless_broken};

/// pcscd looks for a removal every 400 ms. After a reset in that time it misses the next card.
const REMOVAL_NOTICE: Duration = Duration::from_millis(500);

impl Transaction<'_> {
    /// Whether commands go by radio, even to a card that allows everything that way. Some USB
    /// tokens have the ATR of a contactless card; only a contactless reader knows the card's UID.
    pub fn is_by_radio(&mut self) -> Result<bool> {
        if let Some(by_radio) = self.known.by_radio {
            return Ok(by_radio);
        }
        let by_radio = self.looks_contactless()
            && (self.interface()? == Interface::Contactless || !self.card_refuses_get_uid()?);
        Ok(*self.known.by_radio.insert(by_radio))
    }

    /// Resets the card, which locks it for every program and ends secure messaging.
    pub fn reset_card(&mut self) -> Result<()> {
        self.selected = false;
        self.lose_secure_messaging();
        self.channel.link.reset()?;
        self.known.presented.clear();
        Ok(())
    }

    /// Gets the card's attention again after [`Error::Reader`], with a reset if nothing less will
    /// do. It is [`Error::CardRemoved`] if that fails too: PC/SC can be slow to see a removal.
    pub fn revive(&mut self) -> Result<()> {
        let request = read::tag_list(DataObject::DISCOVERY);
        let harmless = read::get_data_command(&request, Expect::Short);
        for pause in [Duration::ZERO, Duration::ZERO, REMOVAL_NOTICE] {
            std::thread::sleep(pause);
            match unless_broken(self.channel.exchange(harmless)) {
                Err(Error::Reader(_)) => {}
                answered => return answered.map(drop),
            }
        }
        log::warn!("the card does not answer; resetting it");
        self.reset_card().map_err(|error| match error {
            Error::Reader(_) | Error::MuteCard | Error::NoCard => Error::CardRemoved,
            other => other,
        })
    }

    /// Only what a card says to a command that it does not know counts; doubt means radio.
    fn card_refuses_get_uid(&mut self) -> Result<bool> {
        // PC/SC Part 3, section 3.2.2.1.3.
        let get_uid = Command {
            class: 0xFF,
            ..Command::new(Instruction(0xCA, "GET UID"), 0, 0, &[]).expecting(Expect::Short)
        };
        let status = self.channel.exchange(get_uid)?.status;
        Ok(matches!(
            status.0,
            0x6881..=0x6884 | 0x6A82 | 0x6A86 | 0x6A88 | 0x6B00 | 0x6D00 | 0x6E00
        ))
    }
}
