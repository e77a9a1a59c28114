//! The card commands of Part 2, and the rules for when each may be sent.

mod administrator;
mod crypt;
mod factory;
mod login;
mod manage;
mod metadata;
mod occupancy;
mod provision;
mod read;
mod reader;
mod secure;
mod vendor;

pub use crypt::Input;
pub use occupancy::{Answers, Occupancy};
pub use read::Portion;

use crate::apdu::{Command, Expect, Instruction, Response};
use crate::channel::{Channel, ChannelState};
use crate::data::{ApplicationProperties, Discovery};
use crate::transport::Link;
use crate::{Bytes, DataObject, Error, Quirks, Result, StatusWord, UNVERSIONED_AID, atr, yubico};

/// A card with other programs locked out. [`Card::transaction`](crate::Card::transaction) makes one.
///
/// Between two transactions anything may have happened to the card. A secret is therefore sent,
/// and "not found" is believed, only once PIV has been selected in this one.
pub struct Transaction<'a> {
    channel: Channel<'a>,
    known: &'a mut Knowledge,
    selected: bool,
    /// The management key that the card has accepted in this transaction.
    administrator: Option<Bytes>,
}

/// How the card is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    /// By contacts or USB, or by radio on a token that makes no difference.
    Contact,
    /// By radio, on a card that restricts that interface as the standard says.
    Contactless,
}

impl<'a> Transaction<'a> {
    /// pivSelectCardApplication: selects the application with `aid` and returns its properties.
    pub fn select_card_application(&mut self, aid: &[u8]) -> Result<ApplicationProperties> {
        if !(1..=16).contains(&aid.len()) {
            return Err(Error::InvalidInput("an AID has 1 to 16 bytes"));
        }
        self.selected = false;
        let command = Command::new(Instruction::SELECT, 0x04, 0, aid).expecting(Expect::Short);
        let response = self.channel.exchange(command)?;
        if !response.is_success() {
            return Err(Error::ApplicationNotFound(response.status));
        }
        let properties = ApplicationProperties::parse(&response.data);
        if aid.starts_with(UNVERSIONED_AID) {
            self.selected = true;
            self.channel.state.max_command_len = properties.max_command_len;
            self.channel.state.quirks.learn_from(&properties);
            self.known.properties = Some(properties.clone());
        }
        Ok(properties)
    }

    /// Selects PIV, unless it is known to be selected in this transaction. Many cards forget the
    /// PIN when they are selected.
    pub fn select_piv(&mut self) -> Result<ApplicationProperties> {
        // Some cards wipe their session keys at SELECT. Only PIV can answer under those keys.
        if !self.selected && self.has_session_keys() {
            self.request(DataObject::DISCOVERY, Expect::Short)?;
        }
        self.select_in_plain()
    }

    fn select_in_plain(&mut self) -> Result<ApplicationProperties> {
        match &self.known.properties {
            Some(properties) if self.selected => Ok(properties.clone()),
            _ => self.select_card_application(UNVERSIONED_AID),
        }
    }

    /// Stops believing that PIV is selected, after an answer that makes no sense otherwise.
    pub fn doubt_selection(&mut self) {
        self.selected = false;
    }

    /// The interface. A card is contactless if its ATR looks so and it refuses an object that is
    /// free to read by contact (Part 3, section 3).
    pub fn interface(&mut self) -> Result<Interface> {
        if let Some(interface) = self.known.interface {
            return Ok(interface);
        }
        let interface = if self.looks_contactless() && self.refuses_contact_objects()? {
            Interface::Contactless
        } else {
            Interface::Contact
        };
        Ok(*self.known.interface.insert(interface))
    }

    /// Whether the ATR has the form that readers make up for a contactless card.
    pub fn looks_contactless(&self) -> bool {
        atr::looks_contactless(self.atr())
    }

    /// The card's answer to reset.
    pub fn atr(&self) -> &[u8] {
        self.channel.link.atr()
    }

    /// The quirks that the card has shown so far.
    pub fn quirks(&self) -> Quirks {
        self.channel.state.quirks
    }

    pub(crate) fn new(link: &'a mut dyn Link, state: &'a mut CardState) -> Self {
        Self {
            channel: Channel {
                link,
                state: &mut state.channel,
            },
            known: &mut state.known,
            selected: false,
            administrator: None,
        }
    }

    /// Leaves the card ready for another program.
    pub(crate) fn end(mut self) {
        self.channel.leave_nothing_unfinished();
    }

    /// Selects PIV for a command that is sent only once.
    fn select_for_secret(&mut self) -> Result<()> {
        self.selected &= !self.channel.may_refuse_next();
        self.select_piv().map(drop)
    }

    fn refuses_contact_objects(&mut self) -> Result<bool> {
        self.select_piv()?;
        for object in [
            DataObject::AUTHENTICATION_CERTIFICATE,
            DataObject::SECURITY_OBJECT,
        ] {
            // In plain, because the virtual contact interface would let the object through.
            let request = read::tag_list(object);
            let command = read::get_data_command(&request, Expect::Prefix(1));
            let response = self.channel.exchange(command)?;
            match response.status {
                _ if response.is_success() => return Ok(false),
                status if crate::quirks::means_absent(status) => {}
                StatusWord::SECURITY_STATUS
                | StatusWord::FUNCTION_NOT_SUPPORTED
                | StatusWord::CONDITIONS_OF_USE => return Ok(true),
                _ => return response.into_data(Instruction::GET_DATA).map(|_| true),
            }
        }
        Ok(false)
    }

    /// Sends a command that secure messaging covers once it is established.
    fn exchange(&mut self, command: Command<'_>) -> Result<Response> {
        match self.known.protection {
            secure::Protection::Plain => self.channel.exchange(command),
            _ => self.exchange_wrapped(command),
        }
    }

    /// Sends a command that secure messaging does not cover, and requires success.
    fn call_plain(&mut self, command: Command<'_>) -> Result<Bytes> {
        let response = self.channel.exchange(command)?;
        response.into_data(command.instruction)
    }
}

/// What outlives a transaction.
#[derive(Default)]
pub(crate) struct CardState {
    channel: ChannelState,
    known: Knowledge,
}

impl CardState {
    pub fn avoid_extended_lengths(&mut self) {
        self.channel.avoids_extended = true;
    }

    pub fn observe(&mut self, observer: crate::Observer) {
        self.channel.observer = Some(observer);
    }

    pub fn quirks(&self) -> Quirks {
        self.channel.quirks
    }

    pub fn avoid_vendor_commands(&mut self) {
        self.known.yubico_version = Some(None);
    }
}

#[derive(Default)]
struct Knowledge {
    properties: Option<ApplicationProperties>,
    discovery: Option<Discovery>,
    interface: Option<Interface>,
    by_radio: Option<bool>,
    pad: Option<crate::Pad>,
    yubico_version: Option<Option<yubico::Version>>,
    /// Whether GET METADATA has ever said anything.
    has_metadata: bool,
    protection: secure::Protection,
    /// The key references that this connection has presented a secret for.
    presented: std::collections::BTreeSet<u8>,
}
