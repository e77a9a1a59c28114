//! Steps of setting a card up that take several commands.

use super::{Input, Transaction};
use crate::data::container;
use crate::yubico::SlotMetadata;
use crate::{
    Algorithm, Authenticator, Certificate, DataObject, Error, Family, KeyReference, KeySlot,
    PrivateKey, PublicKey, Result, StatusWord, SymmetricKey,
};

/// Whether a slot holds a private key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// It does. The public half is known from the metadata or from the certificate, or lost.
    Key(Option<PublicKey>),
    /// The card says that it does not.
    Empty,
    /// There is no certificate, and no key answers. The standard offers no better evidence.
    NoKeyAnswers,
    /// There is no certificate, and the card refuses before it looks for a key.
    Unknown,
}

impl Transaction<'_> {
    /// Authenticates with a management key of whichever algorithm the card has, and returns it.
    pub fn log_in_as_administrator(&mut self, key: &[u8]) -> Result<SymmetricKey> {
        self.require_contact("management key authentication")?;
        let algorithm = self.management_algorithm(key.len())?;
        let key = SymmetricKey::new(algorithm, key).map_err(|_| WRONG_KEY)?;
        match self.authenticate_mutually(&key) {
            Err(Error::Refused { .. }) => self.authenticate_one_way(&key),
            result => result,
        }
        .map(|()| key)
    }

    /// Whether `slot` holds a key. Without metadata or a certificate, each algorithm is tried on
    /// it, after `login` if there is one. That can withdraw the management key, and changes
    /// nothing else.
    pub fn occupancy(&mut self, slot: KeySlot, login: &[Authenticator<'_>]) -> Result<Occupancy> {
        match self.yubico_key_metadata(slot)? {
            SlotMetadata::Key(key) => return Ok(Occupancy::Key(Some(key.public_key))),
            SlotMetadata::Empty => return Ok(Occupancy::Empty),
            SlotMetadata::Unknown => {}
        }
        match self.get_data(slot.certificate()) {
            Ok(content) if *content == DESTROYED => return Ok(Occupancy::NoKeyAnswers),
            Ok(content) => match container::decode(&content) {
                Ok(None) => {}
                found => {
                    let key = found
                        .ok()
                        .flatten()
                        .and_then(|found| found.public_key().ok());
                    return Ok(Occupancy::Key(key));
                }
            },
            Err(Error::NotFound(_)) => {}
            Err(error) => return Err(error),
        }
        if slot.retired_number().is_some() && self.key_history().is_ok_and(|h| h.has_off_card(slot))
        {
            return Ok(Occupancy::Key(None));
        }
        self.probe(slot, login)
    }

    /// Stores a certificate, compressed if it does not fit otherwise, and keeps Key History right.
    /// Needs the management key.
    pub fn store_certificate(&mut self, slot: KeySlot, certificate: &Certificate) -> Result<()> {
        match self.put_data(slot.certificate(), &container::encode(certificate)) {
            Err(Error::Refused {
                status: StatusWord::NO_SPACE | StatusWord::WRONG_LENGTH,
                ..
            }) => self.put_data(
                slot.certificate(),
                &container::encode_compressed(certificate)?,
            ),
            result => result,
        }?;
        self.update_key_history(slot, true)
    }

    /// Empties a certificate container, and keeps Key History right. Needs the management key.
    pub fn delete_certificate(&mut self, slot: KeySlot) -> Result<()> {
        self.put_data(slot.certificate(), &[])?;
        self.update_key_history(slot, false)
    }

    /// Destroys the key in `slot`. The standard has no command for that, so on most cards a new
    /// key that nobody knows takes its place, and the certificate goes too: then it returns `true`.
    /// Needs the management key.
    pub fn destroy_key(&mut self, slot: KeySlot) -> Result<bool> {
        match self.yubico_delete_key(slot) {
            Err(Error::Refused { .. }) => {}
            result => return result.map(|()| false),
        }
        match self.generate_key_pair(slot.reference(), Algorithm::P256) {
            Err(Error::Refused { .. }) => {
                self.generate_key_pair(slot.reference(), Algorithm::RSA_2048)
            }
            result => result,
        }?;
        self.put_data(slot.certificate(), DESTROYED)?;
        self.update_key_history(slot, false).map(|()| true)
    }

    /// Asking for a challenge tests an algorithm without presenting a key.
    fn management_algorithm(&mut self, key_len: usize) -> Result<Algorithm> {
        if let Some(algorithm) = self.yubico_management_key_metadata()?.algorithm {
            return Ok(algorithm);
        }
        self.select_piv()?;
        let fitting = Algorithm::ALL
            .into_iter()
            .filter(|a| SymmetricKey::len_for(*a) == Some(key_len));
        for algorithm in fitting {
            for request in [Input::RequestWitness, Input::RequestChallenge] {
                match self.crypt_once(algorithm, KeyReference::MANAGEMENT, request) {
                    Ok(block) if block.len() == algorithm.block_len() => return Ok(algorithm),
                    Err(error) if error.breaks_channel() => return Err(error),
                    _ => {}
                }
            }
        }
        Err(WRONG_KEY)
    }

    fn probe(&mut self, slot: KeySlot, login: &[Authenticator<'_>]) -> Result<Occupancy> {
        let (mut denied, mut refused) = (false, false);
        for algorithm in Algorithm::ALL
            .into_iter()
            .filter(|a| a.family() != Family::Symmetric)
        {
            // The number 1, whose signature is of no use to anybody.
            let mut one = vec![0; algorithm.block_len() - 1];
            one.push(1);
            let peer = PrivateKey::from_scalar(algorithm, &one).ok();
            let point = peer
                .as_ref()
                .map(|peer| Input::PeerPoint(peer.public_key().value()));
            for input in point.into_iter().chain([Input::Challenge(&one)]) {
                self.log_into_card_application(login)?;
                match self.crypt_once(algorithm, slot.reference(), input) {
                    Ok(_) => return Ok(Occupancy::Key(None)),
                    Err(Error::SecurityStatus) => denied = true,
                    // Some cards refuse the vendor's algorithms first, whatever else they would say.
                    Err(Error::Refused { .. }) => refused |= STANDARD.contains(&algorithm),
                    Err(Error::InvalidInput(_)) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(match (denied, refused) {
            (true, true) => Occupancy::Key(None),
            (true, false) => Occupancy::Unknown,
            (false, _) => Occupancy::NoKeyAnswers,
        })
    }

    /// The object can only count from 82 upward, so it counts up to the last slot in use.
    fn update_key_history(&mut self, slot: KeySlot, stored: bool) -> Result<()> {
        let Some(number) = slot.retired_number() else {
            return Ok(());
        };
        let old = match self.key_history() {
            Err(Error::Malformed(_)) => Default::default(),
            result => result?,
        };
        let mut new = old.clone();
        if stored {
            new.on_card = old.on_card.max(number);
            new.off_card = old.off_card.min(KeySlot::RETIRED_COUNT - new.on_card);
        }
        while let Some(last) = KeySlot::retired(new.on_card).filter(|_| !stored) {
            match self.certificate(last) {
                Err(Error::NotFound(_)) => new.on_card -= 1,
                Err(error) if error.breaks_channel() => return Err(error),
                _ => break,
            }
        }
        if (new.on_card, new.off_card) == (0, 0) {
            new.url = None;
        }
        match new == old {
            true => Ok(()),
            false => self.put_data(DataObject::KEY_HISTORY, &new.encode()),
        }
    }
}

/// A container with an empty certificate, which marks the key beside it as a throwaway.
const DESTROYED: &[u8] = &[0x70, 0, 0x71, 1, 0, 0xFE, 0];

const STANDARD: [Algorithm; 2] = [Algorithm::RSA_2048, Algorithm::P256];

const WRONG_KEY: Error = Error::Authentication {
    what: "management key",
    tries_left: None,
};
