use std::ffi::CString;

use pcsc::{Attribute, Context, Disposition, Protocols, Scope, ShareMode};
use zeroize::Zeroize;

use super::{Link, Protocol, Sharing, Transport, monitor};
use crate::{Bytes, Error, Result};

/// A PC/SC connection that stays with the card that it was opened on.
pub(crate) struct Connection {
    /// Its own, because PC/SC serialises the calls on a context and a card can be slow.
    context: Context,
    reader: CString,
    mode: ShareMode,
    handle: Option<Handle>,
    identity: Identity,
    gone: bool,
    buffer: Vec<u8>,
}

impl Connection {
    pub fn open(reader: &str, sharing: Sharing) -> Result<Self> {
        let context = Context::establish(Scope::User)?;
        let reader = monitor::reader_names(&context)?
            .into_iter()
            .find(|name| name.to_string_lossy() == reader)
            .ok_or(Error::NoReader)?;
        let mode = match sharing {
            Sharing::Shared => ShareMode::Shared,
            Sharing::Exclusive => ShareMode::Exclusive,
        };
        let mut handle = Handle(Some(context.connect(&reader, mode, Protocols::ANY)?));
        let identity = Identity::of(&context, &reader, handle.card()?)?;
        Ok(Self {
            context,
            reader,
            mode,
            handle: Some(handle),
            identity,
            gone: false,
            buffer: vec![0; pcsc::MAX_BUFFER_SIZE_EXTENDED],
        })
    }

    /// Connects, or acknowledges a reset without causing another, and checks that the card is the
    /// same. PC/SC keeps one event for a handle, so a reset can hide an earlier removal.
    fn reconnect(&mut self) -> Result<()> {
        let handle = match &mut self.handle {
            Some(handle) => {
                let card = handle.card()?;
                card.reconnect(self.mode, Protocols::ANY, Disposition::LeaveCard)?;
                handle
            }
            None => {
                let card = self
                    .context
                    .connect(&self.reader, self.mode, Protocols::ANY)?;
                self.handle.insert(Handle(Some(card)))
            }
        };
        let now = Identity::of(&self.context, &self.reader, handle.card()?)?;
        if (now.events, &now.port) != (self.identity.events, &self.identity.port) {
            return Err(Error::CardRemoved);
        }
        Ok(())
    }

    fn try_transaction(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()> {
        if self.handle.is_none() {
            self.reconnect()?;
        }
        let card = self.handle.as_mut().ok_or(Error::CardRemoved)?.card()?;
        let transaction = card.transaction()?;
        let (mut names, mut atr) = ([0; 2048], [0; pcsc::MAX_ATR_SIZE]);
        let protocol = match transaction.status2(&mut names, &mut atr)?.protocol2() {
            Some(pcsc::Protocol::T0) => Protocol::T0,
            Some(_) => Protocol::T1,
            // Another program's reset has left the protocol unsettled.
            None => return Err(Error::CardReset),
        };
        body(&mut PcscLink {
            transaction,
            mode: self.mode,
            protocol,
            atr: &self.identity.atr,
            buffer: &mut self.buffer,
        });
        Ok(())
    }

    fn run(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()> {
        let mut result = self.try_transaction(body);
        for _ in 0..MAX_RESETS {
            if result != Err(Error::CardReset) {
                break;
            }
            result = self.reconnect().and_then(|()| self.try_transaction(body));
        }
        result
    }
}

impl Transport for Connection {
    fn transaction(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()> {
        if self.gone {
            return Err(Error::CardRemoved);
        }
        let result = self.run(body);
        if result.is_err() {
            // The handle may not have passed the check in `reconnect`.
            self.release();
        }
        if let Err(Error::CardRemoved | Error::NoCard | Error::NoReader) = result {
            self.gone = true;
            return Err(Error::CardRemoved);
        }
        result
    }

    fn release(&mut self) {
        self.handle = None;
    }
}

/// How many resets by other programs one transaction waits out before it has begun.
const MAX_RESETS: usize = 100;

/// What tells one card's stay in a reader from the next, with no APDU.
struct Identity {
    events: u32,
    /// The USB address. A token brings its own reader, whose event count starts anew.
    port: Option<Vec<u8>>,
    atr: Vec<u8>,
}

impl Identity {
    fn of(context: &Context, reader: &CString, card: &pcsc::Card) -> Result<Self> {
        let (events, atr) = monitor::current_card(context, reader)?;
        let port = match card.get_attribute(Attribute::ChannelId, &mut [0; 16]) {
            Ok(port) => Some(port.to_vec()),
            Err(pcsc::Error::ResetCard) => return Err(Error::CardReset),
            Err(_) => None,
        };
        Ok(Self { events, port, atr })
    }
}

/// Disconnects without the reset that dropping a `pcsc::Card` causes.
struct Handle(Option<pcsc::Card>);

impl Handle {
    fn card(&mut self) -> Result<&mut pcsc::Card> {
        self.0.as_mut().ok_or(Error::CardRemoved)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if let Some(card) = self.0.take() {
            // This fails only for a dead handle, through which the drop cannot reset either.
            let _ = card.disconnect(Disposition::LeaveCard);
        }
    }
}

struct PcscLink<'a> {
    transaction: pcsc::Transaction<'a>,
    mode: ShareMode,
    protocol: Protocol,
    atr: &'a [u8],
    buffer: &'a mut [u8],
}

impl Link for PcscLink<'_> {
    fn atr(&self) -> &[u8] {
        self.atr
    }

    fn protocol(&self) -> Protocol {
        self.protocol
    }

    fn transmit(&mut self, apdu: &[u8]) -> Result<Bytes> {
        let answer = Bytes::new(self.transaction.transmit(apdu, self.buffer)?.to_vec());
        self.buffer
            .iter_mut()
            .take(answer.len())
            .for_each(Zeroize::zeroize);
        Ok(answer)
    }

    fn reset(&mut self) -> Result<()> {
        Ok(self
            .transaction
            .reconnect(self.mode, Protocols::ANY, Disposition::ResetCard)?)
    }
}
