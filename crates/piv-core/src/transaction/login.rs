//! VERIFY, CHANGE REFERENCE DATA and RESET RETRY COUNTER (Part 2, sections 3.2.1 to 3.2.3).

use super::{Interface, Transaction};
use crate::apdu::{Command, Instruction, Response};
use crate::{
    Authenticator, Bytes, Error, KeyReference, Pad, Pin, PinReference, PinStatus, Puk, Quirk,
    Result, StatusWord, quirks,
};

impl Transaction<'_> {
    /// pivLogIntoCardApplication: presents each authenticator in turn, and stops at a refusal.
    ///
    /// Each is sent exactly once, only to PIV, and never by radio without secure messaging.
    pub fn log_into_card_application(&mut self, with: &[Authenticator<'_>]) -> Result<()> {
        for authenticator in with {
            if let Authenticator::Fingerprint(_, minutiae) = authenticator
                && (minutiae.is_empty() || minutiae.len() % 3 != 0)
            {
                return Err(Error::InvalidInput("a minutia has three bytes"));
            }
        }
        for authenticator in with {
            let (what, reference, data) = authenticator.parts();
            let is_at_pad = matches!(authenticator, Authenticator::Pin(_, pin) if pin.is_at_pad());
            self.present(
                what,
                Command::new(Instruction::VERIFY, 0, reference, data),
                Source::of(&[is_at_pad])?,
            )?;
        }
        Ok(())
    }

    /// pivLogoutOfCardApplication: clears the card's security status, with VERIFY where that
    /// works and else with a reset, which also ends secure messaging.
    pub fn logout_of_card_application(&mut self) -> Result<()> {
        let mut references = self.known.presented.clone();
        if references.is_empty() {
            references.insert(self.discovery()?.preferred_pin() as u8);
        }
        // Only a reset withdraws the management key and the PUK.
        let mut cleared = !references.contains(&KeyReference::MANAGEMENT.0)
            && !references.contains(&PUK)
            && !self.quirks().has(Quirk::CannotLogOut);
        // The pairing code (98) goes last, because the others need the interface that it opens.
        for reference in references {
            cleared = cleared
                && match self.clear(reference) {
                    Err(error) if error.is_transport() => return Err(error),
                    result => result.unwrap_or(false),
                };
        }
        if !cleared {
            return self.reset_card();
        }
        self.known.presented.clear();
        Ok(())
    }

    /// Whether a PIN is verified, or else its tries left. It costs no try. Some cards say "not
    /// verified" although it is, and a card shows at most 15 tries.
    pub fn pin_status(&mut self, reference: PinReference) -> Result<PinStatus> {
        self.select_piv()?;
        self.status_of(reference as u8)
    }

    /// Whether the application that is selected now, whichever it is, says that the PIN is verified.
    pub fn is_pin_verified(&mut self, reference: PinReference) -> Result<bool> {
        Ok(self.status_of(reference as u8)? == PinStatus::Verified)
    }

    /// Changes a PIN. A wrong `old` costs one try.
    pub fn change_pin(&mut self, reference: PinReference, old: &Pin, new: &Pin) -> Result<()> {
        new.check_new()?;
        let data = Bytes::new([old.card_format(), new.card_format()].concat());
        let command = Command::new(Instruction::CHANGE_REFERENCE, 0, reference as u8, &data);
        self.present(
            "PIN",
            command,
            Source::of(&[old.is_at_pad(), new.is_at_pad()])?,
        )
    }

    /// Changes the PUK. A wrong `old` costs one of its tries.
    pub fn change_puk(&mut self, old: &Puk, new: &Puk) -> Result<()> {
        let data = Bytes::new([old.card_format(), new.card_format()].concat());
        let source = Source::of(&[old.is_at_pad(), new.is_at_pad()])?;
        self.known.presented.insert(PUK);
        self.present_puk(
            Command::new(Instruction::CHANGE_REFERENCE, 0, PUK, &data),
            source,
        )
    }

    /// Sets the application PIN and restores its tries. A wrong `puk` costs one of its tries.
    pub fn unblock_pin(&mut self, puk: &Puk, new: &Pin) -> Result<()> {
        new.check_new()?;
        let data = Bytes::new([puk.card_format(), new.card_format()].concat());
        let pin = PinReference::Application as u8;
        let command = Command::new(Instruction::RESET_RETRY_COUNTER, 0, pin, &data);
        self.present_puk(command, Source::of(&[puk.is_at_pad(), new.is_at_pad()])?)
    }

    /// The reader's pad. Under secure messaging there is none, because only the host can wrap a PIN.
    pub fn pad(&mut self) -> Pad {
        match self.is_secure() {
            true => Pad::default(),
            false => *self
                .known
                .pad
                .get_or_insert_with(|| Pad::ask(self.channel.link)),
        }
    }

    fn present(&mut self, what: &'static str, command: Command<'_>, source: Source) -> Result<()> {
        if !self.is_secure() && self.interface()? == Interface::Contactless {
            return Err(Error::Contactless("a secret without secure messaging"));
        }
        self.select_for_secret()?;
        // Before it is sent: the card may accept it even if we never see the answer.
        let first_time = self.known.presented.insert(command.p2);
        let response = match source {
            Source::Host => self.exchange(command),
            Source::Pad => self.exchange_at_pad(command),
        };
        let result = response.and_then(|response| outcome(what, &command, response));
        if first_time
            && matches!(
                result,
                Err(Error::Authentication { .. } | Error::Blocked(_) | Error::Pad(_))
            )
        {
            self.known.presented.remove(&command.p2);
        }
        result
    }

    fn present_puk(&mut self, command: Command<'_>, source: Source) -> Result<()> {
        self.require_contact("the PUK")?;
        self.select_for_secret()?;
        let response = match source {
            Source::Host => self.channel.exchange(command),
            Source::Pad => self.exchange_at_pad(command),
        };
        outcome("PUK", &command, response?)
    }

    fn exchange_at_pad(&mut self, command: Command<'_>) -> Result<Response> {
        let pad = self.pad();
        self.channel.exchange_at_pad(pad, command)
    }

    fn status_of(&mut self, reference: u8) -> Result<PinStatus> {
        let response = self.exchange(Command::new(Instruction::VERIFY, 0, reference, &[]))?;
        Ok(match response.status {
            StatusWord::SUCCESS => PinStatus::Verified,
            StatusWord::BLOCKED => PinStatus::TriesLeft(0),
            status => quirks::tries_left(status).map_or(PinStatus::Unknown, PinStatus::TriesLeft),
        })
    }

    /// Logs one reference out, and checks it: a card that ignores P1 answers 9000 as well.
    fn clear(&mut self, reference: u8) -> Result<bool> {
        let log_out = Command::new(Instruction::VERIFY, 0xFF, reference, &[]);
        // PIV is nearly always still selected, and then shows its counter.
        if !self.selected
            && !self.is_secure()
            && self.exchange(log_out)?.is_success()
            && matches!(self.status_of(reference)?, PinStatus::TriesLeft(_))
        {
            return Ok(true);
        }
        self.select_piv()?;
        let response = self.exchange(log_out)?;
        let cleared = response.is_success() && !self.stays_verified(reference)?;
        if !cleared && !self.is_secure() {
            self.channel.state.quirks.learn(Quirk::CannotLogOut);
        }
        Ok(cleared)
    }

    /// An answer that says nothing may be a passing fault, so it has to come twice.
    fn stays_verified(&mut self, reference: u8) -> Result<bool> {
        Ok(match self.status_of(reference)? {
            PinStatus::Unknown => self.status_of(reference)?,
            status => status,
        } == PinStatus::Verified)
    }
}

const PUK: u8 = 0x81;

/// Who knows the secrets of a command.
#[derive(Clone, Copy)]
enum Source {
    Host,
    Pad,
}

impl Source {
    fn of(are_at_pad: &[bool]) -> Result<Self> {
        match (are_at_pad.contains(&true), are_at_pad.contains(&false)) {
            (true, true) => Err(Error::InvalidInput(
                "the old and the new value are both typed at the PIN pad, or neither is",
            )),
            (true, false) => Ok(Self::Pad),
            (false, _) => Ok(Self::Host),
        }
    }
}

fn outcome(what: &'static str, command: &Command<'_>, response: Response) -> Result<()> {
    match response.status {
        StatusWord::BLOCKED => Err(Error::Blocked(what)),
        status if status.0 >> 8 == 0x63 => Err(Error::Authentication {
            what,
            tries_left: quirks::tries_left(status),
        }),
        StatusWord::SUCCESS | StatusWord::SECURITY_STATUS => {
            response.into_data(command.instruction).map(drop)
        }
        status => Err(Error::Refused {
            command: command.instruction.1,
            status,
        }),
    }
}
