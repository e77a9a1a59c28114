use std::sync::{Arc, Mutex};

use piv_core::transport::{Link, Protocol, Transport};
use piv_core::{Bytes, Card, Result};
use piv_sim::{Icc, Wire};

pub type Shared<C> = Arc<Mutex<Wire<C>>>;

/// A connection to `card`, and the card for the test to look at.
pub fn connect<C: Icc>(card: C) -> (Card, Shared<C>) {
    let (atr, wire) = (card.atr(), Arc::new(Mutex::new(Wire::new(card))));
    (Card::with_transport(Direct(atr, wire.clone())), wire)
}

struct Direct<C>(Vec<u8>, Shared<C>);

impl<C: Icc> Transport for Direct<C> {
    fn transaction(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()> {
        body(self);
        Ok(())
    }
}

impl<C: Icc> Link for Direct<C> {
    fn atr(&self) -> &[u8] {
        &self.0
    }

    fn protocol(&self) -> Protocol {
        Protocol::T1
    }

    fn transmit(&mut self, apdu: &[u8]) -> Result<Bytes> {
        Ok(self
            .1
            .lock()
            .unwrap()
            .transmit(apdu)
            .unwrap_or_default()
            .into())
    }

    fn reset(&mut self) -> Result<()> {
        self.1.lock().unwrap().reset();
        Ok(())
    }
}

pub fn hex(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}
