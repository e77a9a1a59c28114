//! The card's end of vsmartcard's virtual reader.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::{During, Error, Icc, Result, Wire};

/// A card in a virtual reader. Dropping it pulls the card.
pub struct Inserted<C> {
    wire: Arc<Mutex<Wire<C>>>,
    socket: TcpStream,
    server: Option<JoinHandle<()>>,
}

impl<C: Icc> Inserted<C> {
    /// The card with its traffic and faults. The card does not answer while this is held.
    pub fn wire(&self) -> MutexGuard<'_, Wire<C>> {
        lock(&self.wire)
    }

    /// Returns once pcscd has published the card.
    pub(crate) fn attach(socket: TcpStream, card: C) -> Result<Self> {
        socket.set_nodelay(true).during("set up vpcd's socket")?;
        let wire = Arc::new(Mutex::new(Wire::new(card)));
        let (powered, is_powered) = mpsc::channel();
        let (served, mut stream) = (wire.clone(), socket.try_clone().during("share a socket")?);
        let server = thread::spawn(move || {
            // An error is the reader or the card going away, which is how every insertion ends.
            let _ = serve(&mut stream, &served, &powered);
            let _ = stream.shutdown(Shutdown::Both);
        });
        let inserted = Self {
            wire,
            socket,
            server: Some(server),
        };
        is_powered
            .recv_timeout(Duration::from_secs(30))
            .map_err(|_| Error::Invalid("pcscd did not power the virtual card".into()))?;
        Ok(inserted)
    }
}

impl<C> Drop for Inserted<C> {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
        if let Some(server) = self.server.take() {
            let _ = server.join();
        }
    }
}

const POWER_OFF: u8 = 0;
const POWER_ON: u8 = 1;
const RESET: u8 = 2;
const SEND_ATR: u8 = 4;

fn serve<C: Icc>(
    stream: &mut TcpStream,
    wire: &Mutex<Wire<C>>,
    powered: &mpsc::Sender<()>,
) -> io::Result<()> {
    let mut atrs_with_power = 0;
    loop {
        let mut len = [0; 2];
        receive(stream, &mut len)?;
        let mut message = vec![0; u16::from_be_bytes(len).into()];
        receive(stream, &mut message)?;
        let mut wire = lock(wire);
        match message[..] {
            [POWER_OFF] => wire.card.reset(),
            [POWER_ON | RESET] => wire.reset(),
            [SEND_ATR] => {
                send(stream, &wire.card.atr())?;
                // The first is part of powering up. By its next poll pcscd has published the card.
                atrs_with_power += u64::from(wire.resets > 0);
                if atrs_with_power == 2 {
                    let _ = powered.send(());
                }
            }
            _ => match wire.transmit(&message) {
                Some(answer) => send(stream, &answer)?,
                None => return Ok(()),
            },
        }
    }
}

fn receive(stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<()> {
    // vpcd writes length and body apart, and would wait 40 ms for a delayed ACK in between.
    socket2::SockRef::from(&*stream).set_tcp_quickack(true)?;
    stream.read_exact(buffer)
}

fn send(stream: &mut TcpStream, body: &[u8]) -> io::Result<()> {
    let len = u16::try_from(body.len()).map_err(io::Error::other)?;
    stream.write_all(&[&len.to_be_bytes(), body].concat())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
