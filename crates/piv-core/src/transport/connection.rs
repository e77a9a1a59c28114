use std::ffi::CString;

use pcsc::{ShareMode, State};

use super::service::{Handle, Port, Service};
use super::{Link, Patience, Sharing, Transport};
use crate::{Error, Result, system};

/// A PC/SC connection that stays with the card that it was opened on.
pub(crate) struct Connection {
    handle: Option<Handle>,
    service: Service,
    reader: CString,
    mode: ShareMode,
    /// The reader's count of insertions and removals.
    events: u32,
    port: KnownPort,
    atr: Vec<u8>,
    gone: bool,
    buffer: Vec<u8>,
}

/// A token brings its own reader, whose event count starts anew at each replug. Only the USB
/// address then tells two stays apart. `None` until the reader could be asked.
struct KnownPort(Option<Port>);

impl Connection {
    pub fn open(reader: &str, sharing: Sharing) -> Result<Self> {
        let service = Service::new()?;
        let mut names = service.reader_names()?.into_iter();
        let reader = names.find(|name| name.to_string_lossy() == reader);
        let reader = reader.ok_or(Error::NoReader)?;
        let mode = match sharing {
            Sharing::Shared => ShareMode::Shared,
            Sharing::Exclusive => ShareMode::Exclusive,
        };
        let handle = service.connect(&reader, mode)?;
        let state = service.reader_state(&reader)?;
        if !state.event_state().contains(State::PRESENT) {
            return Err(Error::CardRemoved);
        }
        Ok(Self {
            port: KnownPort(handle.port().ok()),
            handle: Some(handle),
            service,
            reader,
            mode,
            events: state.event_count(),
            atr: state.atr().to_vec(),
            gone: false,
            buffer: vec![0; pcsc::MAX_BUFFER_SIZE_EXTENDED],
        })
    }

    /// Connects, or acknowledges a reset, and checks that no card has come or gone. PC/SC keeps
    /// one event for a handle, so a reset can hide an earlier removal.
    fn reconnect(&mut self) -> Result<()> {
        match &mut self.handle {
            Some(handle) => handle.acknowledge_reset()?,
            None => self.handle = Some(self.service.connect(&self.reader, self.mode)?),
        }
        match self.service.reader_state(&self.reader)?.event_count() == self.events {
            true => Ok(()),
            false => Err(Error::CardRemoved),
        }
    }

    fn try_transaction(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()> {
        if self.handle.is_none() {
            self.reconnect()?;
        }
        let handle = self.handle.as_mut().ok_or(Error::CardRemoved)?;
        let mut hold = handle.hold(&self.atr, &mut self.buffer)?;
        if self.port.may_tell() {
            self.port.compare(hold.port()?)?;
        }
        body(&mut hold);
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

    fn compare_port(&mut self, patience: Patience) -> Result<()> {
        if let Some(handle) = &self.handle {
            return self.port.compare(handle.port()?);
        }
        if patience == Patience::Impatient {
            let state = self.service.reader_state(&self.reader)?.event_state();
            if state.intersects(State::INUSE | State::EXCLUSIVE) {
                return Ok(());
            }
        }
        let handle = self.service.connect(&self.reader, ShareMode::Direct)?;
        self.port.compare(handle.port()?)
    }

    /// Makes a removal final.
    fn note(&mut self, result: Result<()>) -> Result<()> {
        if let Err(Error::CardRemoved | Error::NoCard | Error::NoReader) = result {
            (self.gone, self.handle) = (true, None);
            return Err(Error::CardRemoved);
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
        self.note(result)
    }

    fn release(&mut self) {
        self.handle.take_if(|_| system::THIS.counts_insertions);
    }

    fn was_replugged(&mut self, patience: Patience) -> bool {
        if !self.gone && self.port.may_tell() {
            let result = self.compare_port(patience);
            // Any other failure says nothing: most often another program is in the way.
            let _ = self.note(result);
        }
        if let Some(handle) = self
            .handle
            .as_ref()
            .filter(|_| !system::THIS.counts_insertions)
        {
            let result = handle.check_card();
            let _ = self.note(result);
        }
        self.gone
    }
}

impl KnownPort {
    fn may_tell(&self) -> bool {
        self.0 != Some(None)
    }

    fn compare(&mut self, now: Port) -> Result<()> {
        let known = self.0.get_or_insert_with(|| now.clone());
        match now.is_none() || *known == now {
            true => Ok(()),
            false => Err(Error::CardRemoved),
        }
    }
}

/// How many resets by other programs one transaction waits out before it has begun.
const MAX_RESETS: usize = 100;
