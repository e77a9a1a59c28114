//! Each entry point's arguments into piv-core's types, and piv-core's errors into its status words.

use piv_core::{
    Algorithm, Bytes, Card, DataObject, Error, Family, Input, Interface, KeyReference, KeySlot,
    PublicKey, Sharing, StatusWord, tlv,
};

use crate::status::{Result, Status};
use crate::templates::Presented;

pub struct Connection {
    card: Card,
    /// The arguments and the output of a pivCrypt whose buffer was too short.
    undelivered: Option<(Vec<u8>, Bytes)>,
}

impl Connection {
    pub fn open(reader: &str, sharing: Sharing) -> Result<Self> {
        match Card::connect(reader, sharing) {
            Ok(card) => Ok(Self {
                card,
                undelivered: None,
            }),
            Err(Error::ConnectionLocked) => Err(Status::ConnectionLocked),
            Err(_) => Err(Status::ConnectionFailure),
        }
    }

    /// The connection ends either way; the error says that the card had gone before.
    pub fn close(mut self) -> Result<()> {
        self.card
            .transaction(|_| Ok::<_, Error>(()))
            .map_err(|_| Status::CardReaderError)
    }

    pub fn select(&mut self, aid: &[u8]) -> Result<Vec<u8>> {
        match self.card().select_card_application(aid) {
            Ok(properties) => Ok(properties.raw),
            Err(Error::ApplicationNotFound(_) | Error::InvalidInput(_)) => {
                Err(Status::CardApplicationNotFound)
            }
            Err(_) => Err(Status::CardReaderError),
        }
    }

    pub fn establish_secure_messaging(&mut self) -> Result<()> {
        self.card()
            .establish_secure_messaging()
            .map_err(|error| match error.is_transport() {
                true => Status::CardReaderError,
                false => Status::SmFailed,
            })
    }

    pub fn log_in(&mut self, templates: &[u8]) -> Result<()> {
        let presented = Presented::parse_all(templates)?;
        let authenticators: Vec<_> = presented.iter().map(Presented::authenticator).collect();
        self.card()
            .log_into_card_application(&authenticators)
            .map_err(|error| match error {
                Error::InvalidInput(_) => Status::AuthenticatorMalformed,
                Error::Authentication { .. } | Error::Blocked(_) => Status::AuthenticationFailure,
                Error::Refused { status, .. } => match status {
                    StatusWord::BAD_DATA | StatusWord::WRONG_LENGTH => {
                        Status::AuthenticatorMalformed
                    }
                    StatusWord::FUNCTION_NOT_SUPPORTED => Status::SecurityConditionsNotSatisfied,
                    _ => Status::AuthenticationFailure,
                },
                _ => Status::of_access(&error),
            })
    }

    pub fn get_data(&mut self, oid: &[u8]) -> Result<Bytes> {
        self.card()
            .get_data(object(oid)?)
            .map_err(|error| match error {
                Error::NotFound(_) => Status::DataObjectNotFound,
                _ => Status::of_access(&error),
            })
    }

    pub fn log_out(&mut self) -> Result<()> {
        self.card()
            .logout_of_card_application()
            .map_err(|_| Status::CardReaderError)
    }

    pub fn crypt(&mut self, algorithm: u8, key: u8, input: &[u8], room: usize) -> Result<Bytes> {
        let arguments = [&[algorithm, key], input].concat();
        let output = match self.undelivered.take() {
            Some((earlier, output)) if earlier == arguments => output,
            _ => self.crypt_on_card(algorithm, KeyReference(key), input)?,
        };
        if output.len() > room {
            self.undelivered = Some((arguments, output.clone()));
        }
        Ok(output)
    }

    pub fn put_data(&mut self, oid: &[u8], data: &[u8]) -> Result<()> {
        let object = object(oid)?;
        // The two objects without a 53 may come in their own tag.
        let content = tlv::strip(data, object.tag());
        self.card()
            .put_data(object, content)
            .map_err(|error| match error {
                Error::TooLarge { .. } => Status::InsufficientCardResource,
                Error::Refused { status, .. } => match status {
                    StatusWord::NO_SPACE | StatusWord::WRONG_LENGTH => {
                        Status::InsufficientCardResource
                    }
                    StatusWord::FUNCTION_NOT_SUPPORTED => Status::FunctionNotSupported,
                    StatusWord::BAD_DATA | StatusWord::NOT_FOUND => Status::InvalidOid,
                    _ => Status::CardReaderError,
                },
                _ => Status::of_management(&error),
            })
    }

    /// `reserve` gets the public key's length first, so that a short buffer destroys no key.
    pub fn generate(
        &mut self,
        key: u8,
        mechanism: u8,
        reserve: impl FnOnce(usize) -> Result<()>,
    ) -> Result<Vec<u8>> {
        let interface = self.card().transaction(|card| card.interface());
        if interface.map_err(|_| Status::CardReaderError)? == Interface::Contactless {
            return Err(Status::FunctionNotSupported);
        }
        let algorithm = Algorithm::from_id(mechanism).filter(|a| a.family() != Family::Symmetric);
        let algorithm = algorithm.ok_or(Status::UnsupportedCryptographicMechanism)?;
        let key = KeyReference(key);
        if KeySlot::from_reference(key).is_none() && key != KeyReference::SECURE_MESSAGING {
            return Err(Status::InvalidKeyOrKeyalgCombination);
        }
        reserve(public_key_len(algorithm))?;
        let generated = self.card().generate_key_pair(key, algorithm);
        generated
            .map(|public| public.to_card_format())
            .map_err(|error| match error {
                Error::Refused { status, .. } => match status {
                    StatusWord::BAD_DATA => Status::UnsupportedCryptographicMechanism,
                    StatusWord::BAD_P1_P2 | StatusWord::REFERENCE_NOT_FOUND => {
                        Status::InvalidKeyOrKeyalgCombination
                    }
                    StatusWord::FUNCTION_NOT_SUPPORTED => Status::FunctionNotSupported,
                    _ => Status::CardReaderError,
                },
                _ => Status::of_management(&error),
            })
    }

    fn crypt_on_card(&mut self, algorithm: u8, key: KeyReference, input: &[u8]) -> Result<Bytes> {
        let algorithm = Algorithm::from_id(algorithm).ok_or(Status::InvalidKeyrefOrAlgorithm)?;
        let input = meaning(algorithm, key, input)?;
        self.card()
            .crypt(algorithm, key, input)
            .map_err(|error| match error {
                Error::InvalidInput(_) => Status::InputBytesMalformed,
                Error::Refused { status, .. } => match status {
                    StatusWord::BAD_DATA | StatusWord::WRONG_LENGTH => Status::InputBytesMalformed,
                    _ if status.0 >> 8 == 0x6A || status == StatusWord::CONDITIONS_OF_USE => {
                        Status::InvalidKeyrefOrAlgorithm
                    }
                    _ => Status::CardReaderError,
                },
                _ => Status::of_access(&error),
            })
    }

    /// Any other call ends the wait for a larger buffer.
    fn card(&mut self) -> &mut Card {
        self.undelivered = None;
        &mut self.card
    }
}

/// Which element of the template the bare input is; `piv.h` has the table.
fn meaning(algorithm: Algorithm, key: KeyReference, input: &[u8]) -> Result<Input<'_>> {
    let (len, is_management) = (algorithm.block_len(), key == KeyReference::MANAGEMENT);
    let is_known = match algorithm.family() {
        Family::Symmetric => is_management || key == KeySlot::CARD_AUTHENTICATION.reference(),
        _ => KeySlot::from_reference(key).is_some(),
    };
    let is_point = algorithm.family() == Family::Montgomery
        || algorithm.family() == Family::Ecc && input.len() != len;
    Ok(match (input, input.split_at_checked(len)) {
        _ if !is_known => return Err(Status::InvalidKeyrefOrAlgorithm),
        ([], _) if is_management => Input::RequestChallenge,
        ([0x80, 0], _) if is_management => Input::RequestWitness,
        (_, Some((witness, challenge @ [_, ..]))) if is_management => {
            Input::Witness { witness, challenge }
        }
        _ if is_management => Input::Response(input),
        _ if !is_point => Input::Challenge(input),
        _ => PublicKey::from_point(algorithm, input)
            .map(|_| Input::PeerPoint(input))
            .map_err(|_| Status::InputBytesMalformed)?,
    })
}

fn object(oid: &[u8]) -> Result<DataObject> {
    let text = String::from_utf8_lossy(oid);
    DataObject::from_oid(text.trim_end_matches('\0')).map_err(|_| Status::InvalidOid)
}

/// With the exponent 65537, which SP 800-78 prescribes.
fn public_key_len(algorithm: Algorithm) -> usize {
    let (value_len, exponent_len) = match algorithm.family() {
        Family::Rsa => (algorithm.block_len(), 5),
        Family::Ecc => (1 + 2 * algorithm.block_len(), 0),
        _ => (algorithm.block_len(), 0),
    };
    tlv::nest(
        0x7F49,
        &[
            &tlv::encode(0x81, &vec![0; value_len]),
            &vec![0; exponent_len],
        ],
    )
    .len()
}
