use std::time::Duration;

use pcsc::{Card, Context, Disposition, Error, Protocols, ReaderState, Scope, ShareMode, State};

/// Another program that uses the card in the first reader.
pub struct Intruder(Option<Card>);

impl Intruder {
    pub fn shared() -> Self {
        Self::connect(ShareMode::Shared).unwrap()
    }

    /// pcscd takes the power from a card that has no connection, which locks it after some seconds.
    pub fn keeping_the_power_on() -> Self {
        Self::shared()
    }

    /// As gpg does.
    pub fn exclusive() -> Result<Self, Error> {
        Self::connect(ShareMode::Exclusive)
    }

    /// Sends an APDU in hexadecimal, and returns the status.
    pub fn send(&mut self, apdu: &str) -> u16 {
        self.send_all(&[apdu])
    }

    /// Sends APDUs in one transaction, and returns the last status.
    pub fn send_all(&mut self, apdus: &[&str]) -> u16 {
        let card = self.0.as_mut().unwrap();
        while card.transaction().err() == Some(Error::ResetCard) {
            card.reconnect(ShareMode::Shared, Protocols::ANY, Disposition::LeaveCard)
                .unwrap();
        }
        let (transaction, mut buffer) = (card.transaction().unwrap(), [0; 4096]);
        apdus.iter().fold(0, |_, apdu| {
            let apdu = hex::decode(apdu.replace(' ', "")).unwrap();
            let answer = transaction.transmit(&apdu, &mut buffer).unwrap();
            u16::from_be_bytes(*answer.last_chunk().unwrap())
        })
    }

    pub fn reset(&mut self) {
        self.send_all(&[]);
        let mut transaction = self.0.as_mut().unwrap().transaction().unwrap();
        transaction
            .reconnect(ShareMode::Shared, Protocols::ANY, Disposition::ResetCard)
            .unwrap();
    }

    pub fn select_other_application(&mut self) {
        assert_eq!(self.send("00A40400 06 D27600012401"), 0x9000);
    }

    pub fn log_out(&mut self) {
        self.send_all(&[SELECT_PIV, "0020FF80"]);
    }

    /// Returns the status.
    pub fn verify(&mut self, pin: &str) -> u16 {
        self.send_all(&[SELECT_PIV, &format!("00200080 08 {}", padded(pin))])
    }

    pub fn change_pin(&mut self, old: &str, new: &str) {
        let change = format!("00240080 10 {} {}", padded(old), padded(new));
        assert_eq!(self.send_all(&[SELECT_PIV, &change]), 0x9000);
    }

    fn connect(mode: ShareMode) -> Result<Self, Error> {
        let context = Context::establish(Scope::User)?;
        let reader = context.list_readers_owned()?.remove(0);
        context
            .connect(&reader, mode, Protocols::ANY)
            .map(|card| Self(Some(card)))
    }
}

impl Drop for Intruder {
    fn drop(&mut self) {
        let _ = self.0.take().unwrap().disconnect(Disposition::LeaveCard);
    }
}

const SELECT_PIV: &str = "00A40400 09 A00000030800001000";

pub(super) fn first_reader_is_empty() -> bool {
    let context = Context::establish(Scope::User).unwrap();
    let reader = context.list_readers_owned().unwrap().remove(0);
    let mut states = [ReaderState::new(reader, State::UNAWARE)];
    context
        .get_status_change(Duration::ZERO, &mut states)
        .unwrap();
    states[0].event_state().contains(State::EMPTY)
}

fn padded(pin: &str) -> String {
    format!("{:F<16}", hex::encode(pin))
}
