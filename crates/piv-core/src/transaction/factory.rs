//! A token's factory reset: the only place where a PIN or a PUK is guessed.

use super::Transaction;
use crate::apdu::{Command, Instruction};
use crate::{Authenticator, Error, Pin, PinReference, Puk, Result, quirks};

impl Transaction<'_> {
    /// RESET: destroys every key, certificate and object. A token does that only when its PIN and
    /// its PUK are blocked, so this blocks them, once the token has shown that it has the command.
    pub fn yubico_factory_reset(&mut self) -> Result<()> {
        let reset = Command::new(Instruction(0xFB, "RESET"), 0, 0, &[]);
        self.prepare_vendor_command(reset)?;
        match self.call_plain(reset) {
            Err(Error::SecurityStatus) => {}
            Err(Error::Refused { status, .. })
                if !quirks::means_unknown_command(status) && !quirks::is_fault(status) => {}
            result => return result.map(drop),
        }
        // The PUK first: if this breaks off there, the holder still has the PIN.
        self.block(|card, guess| card.unblock_pin(&Puk::new(guess)?, &Pin::new(guess)?))?;
        self.block(|card, guess| {
            card.log_into_card_application(&[Authenticator::Pin(
                PinReference::Application,
                &Pin::new(guess)?,
            )])
        })?;
        self.call_plain(reset).map(drop)
    }

    fn block(&mut self, present: impl Fn(&mut Self, &[u8]) -> Result<()>) -> Result<()> {
        for _ in 0..=u8::MAX {
            let guess = format!("{:08}", getrandom::u64()? % 100_000_000);
            match present(self, guess.as_bytes()) {
                Err(
                    Error::Blocked(_)
                    | Error::Authentication {
                        tries_left: Some(0),
                        ..
                    },
                ) => break,
                Ok(()) | Err(Error::Authentication { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
