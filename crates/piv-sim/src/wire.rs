//! Between reader and card: where traffic is counted and faults are injected.

use std::time::Duration;

use crate::Icc;

/// A card with a record of its traffic, and faults on request.
pub struct Wire<C> {
    /// The card.
    pub card: C,
    /// Every exchange so far, as the host saw it. It holds PINs.
    pub log: Vec<Exchange>,
    /// How many times the card was reset or powered up.
    pub resets: usize,
    /// The time that exchanges take.
    pub delay: Delay,
    fault: Option<(usize, Fault)>,
    interceptor: Option<Interceptor<C>>,
}

/// One APDU and its answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    /// The command.
    pub command: Vec<u8>,
    /// The answer with its status word. Empty if the card left instead.
    pub answer: Vec<u8>,
}

/// A count of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The commands.
    pub apdus: usize,
    /// The bytes in both directions.
    pub bytes: usize,
}

/// A model of a card's speed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delay {
    /// For each APDU.
    pub apdu: Duration,
    /// For each byte in either direction.
    pub byte: Duration,
    /// For each operation with a private key.
    pub key_operation: Duration,
}

/// What happens to one APDU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The card loses its state just before it, and nobody is told.
    Reset,
    /// The card is pulled before it answers.
    Remove,
    /// The card never sees it, and the host gets this status.
    Status(u16),
    /// The card executes it, and the host gets these bytes.
    Garbage(Vec<u8>),
}

type Interceptor<C> = Box<dyn FnMut(&mut C, &[u8]) -> Vec<u8> + Send>;

impl Delay {
    /// A smart card in a contact reader.
    pub const STANDARD: Self = Self {
        apdu: Duration::from_millis(5),
        byte: Duration::from_micros(90),
        key_operation: Duration::from_millis(100),
    };
    /// A USB token.
    pub const TOKEN: Self = Self {
        apdu: Duration::from_millis(2),
        byte: Duration::from_micros(5),
        key_operation: Duration::from_millis(100),
    };

    /// The time that a card takes for so many APDUs, bytes and private-key operations.
    pub fn of(self, apdus: usize, bytes: usize, key_operations: usize) -> Duration {
        self.apdu * apdus as u32
            + self.byte * bytes as u32
            + self.key_operation * key_operations as u32
    }
}

impl<C: Icc> Wire<C> {
    /// With no delay and no fault.
    pub fn new(card: C) -> Self {
        Self {
            card,
            log: Vec::new(),
            resets: 0,
            delay: Delay::default(),
            fault: None,
            interceptor: None,
        }
    }

    /// Lets `skip` APDUs pass, and applies `fault` to the next.
    pub fn inject(&mut self, skip: usize, fault: Fault) {
        self.fault = Some((skip, fault));
    }

    /// Withdraws an injected fault, and tells whether it had yet to strike.
    pub fn clear_fault(&mut self) -> bool {
        self.fault.take().is_some()
    }

    /// Has `answer` deal with every APDU from now on. It may pass it to the card.
    pub fn intercept(&mut self, answer: impl FnMut(&mut C, &[u8]) -> Vec<u8> + Send + 'static) {
        self.interceptor = Some(Box::new(answer));
    }

    /// The traffic in the log.
    pub fn traffic(&self) -> Traffic {
        let bytes = |exchange: &Exchange| exchange.command.len() + exchange.answer.len();
        Traffic {
            apdus: self.log.len(),
            bytes: self.log.iter().map(bytes).sum(),
        }
    }

    /// Resets the card.
    pub fn reset(&mut self) {
        self.resets += 1;
        self.card.reset();
    }

    /// Carries one APDU. `None` means that the card was pulled.
    pub fn transmit(&mut self, command: &[u8]) -> Option<Vec<u8>> {
        let (start, operations) = (std::time::Instant::now(), self.card.key_operations());
        let answer = match self.due_fault() {
            None => Some(self.deliver(command)),
            Some(Fault::Reset) => {
                self.card.reset();
                Some(self.deliver(command))
            }
            Some(Fault::Remove) => None,
            Some(Fault::Status(status)) => Some(status.to_be_bytes().into()),
            Some(Fault::Garbage(bytes)) => {
                self.deliver(command);
                Some(bytes)
            }
        };
        let exchange = Exchange {
            command: command.to_vec(),
            answer: answer.clone().unwrap_or_default(),
        };
        let modelled = self.delay.of(
            1,
            command.len() + exchange.answer.len(),
            self.card.key_operations().saturating_sub(operations),
        );
        std::thread::sleep(modelled.saturating_sub(start.elapsed()));
        self.log.push(exchange);
        answer
    }

    fn due_fault(&mut self) -> Option<Fault> {
        let (skip, fault) = self.fault.take()?;
        if skip == 0 {
            return Some(fault);
        }
        self.fault = Some((skip - 1, fault));
        None
    }

    fn deliver(&mut self, command: &[u8]) -> Vec<u8> {
        match &mut self.interceptor {
            Some(answer) => answer(&mut self.card, command),
            None => self.card.transmit(command),
        }
    }
}
