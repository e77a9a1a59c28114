//! Every call into the PC/SC library, each through the gate.

use std::ffi::{CStr, CString};
use std::time::Duration;

use pcsc::{Attribute, Context, Disposition, Protocols, ReaderState, Scope, ShareMode, State};
use zeroize::Zeroize;

use super::gate::{CALLS, CONTEXT_CALLS};
use super::{Link, Protocol};
use crate::{Bytes, Error, Result};

/// A PC/SC context. Its calls run one after the other, so whoever may be slow has their own.
pub(super) struct Service(Option<Context>);

/// A connection, which ends without the reset that dropping a `pcsc::Card` causes.
pub(super) struct Handle(Option<pcsc::Card>, ShareMode);

/// A PC/SC transaction.
pub(super) struct Hold<'a> {
    transaction: Option<pcsc::Transaction<'a>>,
    mode: ShareMode,
    protocol: Protocol,
    atr: &'a [u8],
    buffer: &'a mut [u8],
}

/// A reader's USB address, if its driver tells one.
pub(super) type Port = Option<Vec<u8>>;

impl Service {
    pub fn new() -> Result<Self> {
        match CONTEXT_CALLS.run(|| Context::establish(Scope::User)) {
            // This is pcscd's answer to a library that speaks another protocol.
            Err(pcsc::Error::ServiceStopped) if cfg!(unix) => Err(Error::ServiceMismatch),
            context => Ok(Self(Some(context?))),
        }
    }

    pub fn reader_names(&self) -> Result<Vec<CString>> {
        let (context, mut buffer) = (self.context()?, vec![0; 16 * 1024]);
        let names = CALLS.run(|| context.list_readers(&mut buffer))?;
        Ok(names.map(CStr::to_owned).collect())
    }

    /// pcsc-lite sleeps for 400 ms in this call if the reader holds a mute card.
    pub fn reader_state(&self, reader: &CStr) -> Result<ReaderState> {
        let (context, mut states) = (self.context()?, [ReaderState::new(reader, State::UNAWARE)]);
        match CALLS.run(|| context.get_status_change(Duration::ZERO, &mut states)) {
            Ok(()) | Err(pcsc::Error::Timeout) => {}
            Err(error) => return Err(error.into()),
        }
        let [state] = states;
        Ok(state)
    }

    /// Waits for another program's transaction. A direct connection leaves the card unpowered.
    pub fn connect(&self, reader: &CStr, mode: ShareMode) -> Result<Handle> {
        let context = self.context()?;
        let protocols = match mode {
            ShareMode::Direct => Protocols::UNDEFINED,
            _ => Protocols::ANY,
        };
        let card = CALLS.run(|| context.connect(reader, mode, protocols))?;
        Ok(Handle(Some(card), mode))
    }

    fn context(&self) -> Result<&Context> {
        self.0.as_ref().ok_or(Error::NoService)
    }
}

impl Handle {
    /// Takes note of another program's reset, without causing one.
    pub fn acknowledge_reset(&mut self) -> Result<()> {
        let card = self.0.as_mut().ok_or(Error::CardRemoved)?;
        on_handle(|| card.reconnect(self.1, Protocols::ANY, Disposition::LeaveCard))
    }

    /// Fails at once during another program's transaction.
    pub fn port(&self) -> Result<Port> {
        port_of(self.0.as_ref().ok_or(Error::CardRemoved)?)
    }

    /// Fails if the card has left since the connection was made.
    pub fn check_card(&self) -> Result<()> {
        let card = self.0.as_ref().ok_or(Error::CardRemoved)?;
        on_handle(|| card.status2_owned()).map(drop)
    }

    pub fn has_mute_card(&self) -> Result<bool> {
        let card = self.0.as_ref().ok_or(Error::CardRemoved)?;
        let status = on_handle(|| card.status2_owned())?;
        Ok(status.status().contains(pcsc::Status::PRESENT) && status.atr().is_empty())
    }

    /// `buffer` is for the card's answers.
    pub fn hold<'a>(&'a mut self, atr: &'a [u8], buffer: &'a mut [u8]) -> Result<Hold<'a>> {
        let card = self.0.as_mut().ok_or(Error::CardRemoved)?;
        let mut hold = Hold {
            transaction: Some(on_handle(|| card.transaction())?),
            mode: self.1,
            protocol: Protocol::T1,
            atr,
            buffer,
        };
        let (card, mut names, mut atr) = (hold.card()?, [0; 2048], [0; pcsc::MAX_ATR_SIZE]);
        hold.protocol = match on_handle(|| card.status2(&mut names, &mut atr))?.protocol2() {
            Some(pcsc::Protocol::T0) => Protocol::T0,
            Some(_) => Protocol::T1,
            // Another program's reset has left the protocol unsettled.
            None => return Err(Error::CardReset),
        };
        Ok(hold)
    }
}

impl Hold<'_> {
    pub fn port(&self) -> Result<Port> {
        port_of(self.card()?)
    }

    fn card(&self) -> Result<&pcsc::Card> {
        self.transaction.as_deref().ok_or(Error::CardRemoved)
    }
}

impl Link for Hold<'_> {
    fn atr(&self) -> &[u8] {
        self.atr
    }

    fn protocol(&self) -> Protocol {
        self.protocol
    }

    fn transmit(&mut self, apdu: &[u8]) -> Result<Bytes> {
        let card = self.transaction.as_deref().ok_or(Error::CardRemoved)?;
        let answer = Bytes::new(on_handle(|| card.transmit(apdu, self.buffer))?.to_vec());
        self.buffer
            .iter_mut()
            .take(answer.len())
            .for_each(Zeroize::zeroize);
        Ok(answer)
    }

    fn control(&mut self, code: u32, data: &[u8]) -> Result<Bytes> {
        let (card, mut buffer) = (self.card()?, [0; pcsc::MAX_BUFFER_SIZE]);
        let answer = on_handle(|| card.control(code as _, data, &mut buffer))?;
        Ok(Bytes::new(answer.to_vec()))
    }

    fn reset(&mut self) -> Result<()> {
        let card = self.transaction.as_mut().ok_or(Error::CardRemoved)?;
        on_handle(|| card.reconnect(self.mode, Protocols::ANY, Disposition::ResetCard))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let context = self.0.take();
        CONTEXT_CALLS.end(|| drop(context));
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Some(card) = self.0.take() {
            // This fails only for a dead handle, through which the drop cannot reset either.
            CALLS.end(|| drop(card.disconnect(Disposition::LeaveCard)));
        }
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        let transaction = self.transaction.take();
        CALLS.end(|| drop(transaction));
    }
}

fn port_of(card: &pcsc::Card) -> Result<Port> {
    let mut buffer = [0; 16];
    match on_handle(|| card.get_attribute(Attribute::ChannelId, &mut buffer)) {
        Ok(port) => Ok(Some(port.to_vec())),
        Err(Error::Reader(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// pcscd forgets the handles of a reader that has left, even if it is back by now.
fn on_handle<T>(call: impl FnOnce() -> std::result::Result<T, pcsc::Error>) -> Result<T> {
    CALLS.run(call).map_err(|error| match error {
        pcsc::Error::InvalidHandle | pcsc::Error::InvalidValue => Error::CardRemoved,
        other => other.into(),
    })
}
