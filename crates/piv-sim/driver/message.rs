//! What the driver and piv-sim say to each other. A request has an operation, and its reply one of
//! the result codes of pcsc-lite's `ifdhandler.h`.

use std::io::{self, Read, Write};

pub const PRESENCE: u16 = 1;
pub const TRANSMIT: u16 = 2;
/// Asks for the reader's USB address.
pub const ADDRESS: u16 = 3;
/// Is answered when a card has come or gone, or after some seconds.
pub const WAIT: u16 = 4;
/// A command to the reader: its control code in four bytes, and its data.
pub const CONTROL: u16 = 5;
// As `ifdhandler.h` numbers them.
pub const POWER_UP: u16 = 500;
pub const POWER_DOWN: u16 = 501;
pub const RESET: u16 = 502;

pub const SUCCESS: u16 = 0;
pub const COMMUNICATION_ERROR: u16 = 612;

pub fn send(stream: &mut impl Write, code: u16, body: &[u8]) -> io::Result<()> {
    let len = u32::try_from(body.len()).map_err(io::Error::other)?;
    stream.write_all(&[&code.to_be_bytes()[..], &len.to_be_bytes(), body].concat())
}

pub fn receive(stream: &mut impl Read) -> io::Result<(u16, Vec<u8>)> {
    let mut header = [0; 6];
    stream.read_exact(&mut header)?;
    let [high, low, len @ ..] = header;
    let mut body = vec![0; u32::from_be_bytes(len) as usize];
    stream.read_exact(&mut body)?;
    Ok((u16::from_be_bytes([high, low]), body))
}
