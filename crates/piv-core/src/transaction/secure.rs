//! Starting secure messaging, and never leaving it unasked (Part 3, section 3.2.2).

#[cfg(test)]
mod captures;

use super::{Transaction, read};
use crate::apdu::{Command, Expect, Instruction, Response};
use crate::data::SmSigner;
use crate::secure_messaging::{Handshake, Session, Suite};
use crate::{Cvc, DataObject, Error, KeyReference, Result, tlv};

#[derive(Default)]
pub(super) enum Protection {
    #[default]
    Plain,
    Established(Box<Session>),
    /// Secure messaging was asked for and has no keys. Commands fail until it is established.
    Lost,
}

impl Transaction<'_> {
    /// pivEstablishSecureMessaging: agrees on keys with the card. From here on GET DATA, VERIFY
    /// and GENERAL AUTHENTICATE are protected or fail, even if this call does; only on a card that
    /// does not offer secure messaging does the connection stay as it was.
    ///
    /// The card's CVC is checked against the signer that the card itself names, which keeps out
    /// passive listeners. To keep out a forged card too, judge that
    /// [signer](Self::secure_messaging_signer), then [establish](Self::establish_with_signer).
    pub fn establish_secure_messaging(&mut self) -> Result<()> {
        self.suite()?;
        self.known.protection = Protection::Lost;
        let signer = self.secure_messaging_signer()?;
        self.establish_with_signer(&signer).map(drop)
    }

    /// The object that vouches for the card's secure messaging key, read in plain.
    pub fn secure_messaging_signer(&mut self) -> Result<SmSigner> {
        self.select_in_plain()?;
        let request = read::tag_list(DataObject::SM_SIGNER);
        self.call_plain(read::get_data_command(&request, Expect::Long))
            .and_then(|answer| SmSigner::parse(tlv::Reader::new(&answer).required(0x53)?.value))
            .map_err(|error| failure(error, "the card's signer certificate is missing or bad"))
    }

    /// Establishes secure messaging if `signer` has issued the card's CVC, and returns the CVC.
    pub fn establish_with_signer(&mut self, signer: &SmSigner) -> Result<Cvc> {
        let handshake = Handshake::new(self.suite()?)?;
        self.shake_hands(handshake, signer)
    }

    /// Whether secure messaging has been asked for, so that nothing it covers is sent in plain.
    pub fn is_secure(&self) -> bool {
        !matches!(self.known.protection, Protection::Plain)
    }

    /// Whether this side holds session keys.
    pub fn has_session_keys(&self) -> bool {
        matches!(self.known.protection, Protection::Established(_))
    }

    pub(super) fn lose_secure_messaging(&mut self) {
        if self.is_secure() {
            self.known.protection = Protection::Lost;
        }
    }

    pub(super) fn exchange_wrapped(&mut self, command: Command<'_>) -> Result<Response> {
        // The session is put back only on success, so every failure wipes its keys.
        let protection = std::mem::replace(&mut self.known.protection, Protection::Lost);
        let Protection::Established(mut session) = protection else {
            return Err(Error::secure_messaging("there are no session keys"));
        };
        let wrapped = Command {
            class: Session::CLASS,
            data: &session.wrap(&command)?,
            expect: Expect::Long,
            ..command
        };
        let response = self.channel.exchange(wrapped);
        let response = response.map_err(|error| failure(error, "the answer is malformed"))?;
        let response = session.unwrap(&response)?;
        self.known.protection = Protection::Established(session);
        self.selected = true;
        Ok(response)
    }

    fn suite(&mut self) -> Result<Suite> {
        Suite::announced(&self.select_in_plain()?.algorithms)
            .ok_or(Error::secure_messaging("the card does not offer it"))
    }

    fn shake_hands(&mut self, handshake: Handshake, signer: &SmSigner) -> Result<Cvc> {
        self.known.protection = Protection::Lost;
        let (suite, key) = (handshake.suite().id, KeyReference::SECURE_MESSAGING.0);
        let request = handshake.request();
        let command = Command::new(Instruction::AUTHENTICATE, suite, key, &request);
        let (session, cvc) = self
            .call_plain(command.expecting(Expect::Short))
            .and_then(|answer| handshake.finish(&answer, signer))
            .map_err(|error| failure(error, "key establishment did not succeed"))?;
        self.known.protection = Protection::Established(Box::new(session));
        Ok(cvc)
    }
}

fn failure(error: Error, cause: &'static str) -> Error {
    match error {
        _ if error.breaks_channel() => error,
        Error::Refused { status, .. } => Error::SecureMessaging {
            cause,
            status: Some(status),
        },
        _ => Error::secure_messaging(cause),
    }
}
