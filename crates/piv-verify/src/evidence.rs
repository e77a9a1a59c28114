//! Everything that verification needs from the card.

use std::collections::HashMap;

use piv_core::data::{CardIdentifiers, Fascn, SecurityObject};
use piv_core::{
    Authenticator, Bytes, Cvc, DataObject, Error, Input, Interface, KeySlot, PairingCode, Pin,
    Result, SymmetricKey, Transaction,
};

use crate::{Outcome, SignatureAlgorithm};

/// The secrets that a verification may use. Without one, what needs it is not checked.
#[derive(Clone, Copy, Default)]
pub struct Access<'a> {
    /// The holder's PIN. It is sent once.
    pub pin: Option<&'a Pin>,
    /// The pairing code, for a contactless card.
    pub pairing_code: Option<&'a PairingCode>,
    /// The relying party's symmetric 9E keys.
    pub card_keys: Option<&'a CardKeys>,
}

/// Why parts of a card are out of reach, in words for the report.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Limits {
    /// Why the objects and the key behind the PIN are.
    pub no_pin: Option<&'static str>,
    /// Why all but the contactless ones are.
    pub no_contact: Option<&'static str>,
}

/// Symmetric card authentication keys by agency, system and credential number (Appendix C.2).
pub type CardKeys = HashMap<(u64, u64, u64), SymmetricKey>;

/// A card's objects, and how its keys answered their challenges.
#[derive(Clone, Default)]
pub struct Evidence {
    objects: HashMap<DataObject, Result<Bytes>>,
    pub(crate) possession: HashMap<KeySlot, Outcome>,
    pub(crate) symmetric_key: Option<Outcome>,
    /// The CVC of the key that completed a key establishment, if the card offers one.
    pub(crate) secure_messaging: Option<Result<Cvc>>,
    limits: Limits,
}

/// What became of reading one object.
pub(crate) enum Reading<'a> {
    Content(&'a [u8]),
    Absent,
    /// For a reason that is not the card's fault.
    Withheld(&'static str),
    Failed(&'a Error),
}

impl Evidence {
    /// Reads the card and challenges its keys. A refused PIN is an error. The card is left locked.
    ///
    /// It knows nothing of the user's settings. piv-token's `Token::into_evidence` obeys them.
    pub fn gather(card: &mut Transaction<'_>, access: &Access<'_>) -> Result<Self> {
        let mut evidence = Self::default();
        let by_radio = card.interface()? == Interface::Contactless;
        let offers_secure_messaging = card.select_piv()?.offers_secure_messaging();
        if by_radio {
            evidence.open_by_radio(card, access, offers_secure_messaging)?;
        }
        let pin = access.pin.filter(|_| evidence.limits.no_contact.is_none());
        match pin {
            Some(pin) => {
                let reference = card.discovery()?.preferred_pin();
                card.log_into_card_application(&[Authenticator::Pin(reference, pin)])?;
            }
            None => evidence.limits.no_pin = Some("no PIN"),
        }
        let collected = evidence.collect(card, access.card_keys);
        if pin.is_some() {
            card.logout_of_card_application()?;
        }
        collected?;
        // Last, because from here on the connection is never in plain again.
        if offers_secure_messaging && !by_radio {
            evidence.establish(card)?;
        }
        Ok(evidence)
    }

    /// Reads and challenges a card that the caller has unlocked as far as it may. No secret is sent.
    pub fn read_within(
        card: &mut Transaction<'_>,
        limits: Limits,
        card_keys: Option<&CardKeys>,
    ) -> Result<Self> {
        let mut evidence = Self {
            limits,
            ..Self::default()
        };
        evidence.collect(card, card_keys).map(|()| evidence)
    }

    /// Has the card use its key for secure messaging, if it has one. This comes last, because the
    /// connection stays under a signer that nobody has judged yet.
    pub fn challenge_secure_messaging(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let properties = card.select_card_application(piv_core::PIV_AID.split_at(9).0)?;
        match properties.offers_secure_messaging() {
            true => self.establish(card),
            false => Ok(()),
        }
    }

    /// Evidence from objects that were read earlier, each without its tag 53. No key is challenged.
    pub fn from_objects(objects: impl IntoIterator<Item = (DataObject, Vec<u8>)>) -> Self {
        let present = objects
            .into_iter()
            .filter(|(_, content)| !content.is_empty());
        Self {
            objects: present
                .map(|(object, content)| (object, Ok(content.into())))
                .collect(),
            ..Self::default()
        }
    }

    pub(crate) fn reading(&self, object: DataObject) -> Reading<'_> {
        match (self.withheld(object), self.objects.get(&object)) {
            (Some(reason), _) => Reading::Withheld(reason),
            (_, Some(Ok(content))) => Reading::Content(content),
            (_, None | Some(Err(Error::NotFound(_)))) => Reading::Absent,
            (_, Some(Err(error))) => Reading::Failed(error),
        }
    }

    fn withheld(&self, object: DataObject) -> Option<&'static str> {
        let by_radio = self.limits.no_contact.filter(|_| !object.is_contactless());
        by_radio.or(self.limits.no_pin.filter(|_| object.needs_pin()))
    }

    fn open_by_radio(
        &mut self,
        card: &mut Transaction<'_>,
        access: &Access<'_>,
        offered: bool,
    ) -> Result<()> {
        self.limits.no_contact = Some("not readable by radio");
        if !offered {
            return Ok(());
        }
        self.establish(card)?;
        if let Some(Err(error)) = &self.secure_messaging {
            return Err(error.clone());
        }
        let discovery = card.discovery()?;
        match (discovery.needs_pairing_code(), access.pairing_code) {
            _ if !discovery.has_virtual_contact() => {}
            (true, None) => self.limits.no_contact = Some("no pairing code"),
            (needed, code) => {
                let code = code.filter(|_| needed).map(Authenticator::PairingCode);
                card.log_into_card_application(code.as_slice())?;
                self.limits.no_contact = None;
            }
        }
        Ok(())
    }

    fn establish(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        // The signer that is judged later must be the one that the CVC was checked against.
        let established = card.secure_messaging_signer().and_then(|signer| {
            let container = piv_core::data::container::encode(&signer.certificate);
            self.objects
                .entry(DataObject::SM_SIGNER)
                .or_insert(Ok(container.into()));
            self.signer_is(&signer.certificate)?;
            card.establish_with_signer(&signer)
        });
        self.secure_messaging = Some(unless_transport(established)?);
        Ok(())
    }

    fn collect(&mut self, card: &mut Transaction<'_>, card_keys: Option<&CardKeys>) -> Result<()> {
        use DataObject as O;
        let slots = KeySlot::all().filter(|slot| slot.retired_number().is_none());
        let always = [
            O::CCC,
            O::CHUID,
            O::SECURITY_OBJECT,
            O::DISCOVERY,
            O::KEY_HISTORY,
        ];
        let personal = [
            O::FINGERPRINTS,
            O::FACIAL_IMAGE,
            O::IRIS_IMAGES,
            O::PRINTED_INFORMATION,
        ];
        for object in always
            .into_iter()
            .chain(personal)
            .chain(slots.map(KeySlot::certificate))
        {
            self.read(card, object)?;
        }
        let listed = match self.reading(O::SECURITY_OBJECT) {
            Reading::Content(content) => SecurityObject::parse(content).map(|object| object.groups),
            _ => Ok(Vec::new()),
        };
        for (_, container) in listed.unwrap_or_default() {
            O::from_container_id(container).map_or(Ok(()), |object| self.read(card, object))?;
        }
        for slot in [KeySlot::AUTHENTICATION, KeySlot::CARD_AUTHENTICATION] {
            let outcome = match self.limits.no_contact.or(self.limits.no_pin) {
                Some(reason) if slot == KeySlot::AUTHENTICATION => {
                    Outcome::NotChecked(reason.into())
                }
                _ => self.challenge(card, slot)?,
            };
            self.possession.insert(slot, outcome);
        }
        if let Some(keys) = card_keys {
            self.symmetric_key = Some(match self.card_key(keys) {
                Some(key) => challenge_symmetric(card, key)?,
                None => Outcome::NotChecked("the table has no key for this card".into()),
            });
        }
        Ok(())
    }

    fn read(&mut self, card: &mut Transaction<'_>, object: DataObject) -> Result<()> {
        if self.withheld(object).is_none() && !self.objects.contains_key(&object) {
            self.objects
                .insert(object, unless_transport(card.get_data(object))?);
        }
        Ok(())
    }

    /// With the key of the very certificate that is judged later.
    fn challenge(&self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<Outcome> {
        let key = self
            .certificate(slot.certificate())
            .and_then(|c| c.public_key().ok());
        let Some((key, (algorithm, _))) = key
            .as_ref()
            .and_then(|k| Some((k, SignatureAlgorithm::usual_for(k)?)))
        else {
            return Ok(Outcome::NotChecked(
                "no certificate with a signing key".into(),
            ));
        };
        Ok(
            match unless_transport(algorithm.sign(card, slot, key, &fresh(32)?))? {
                Ok(Some(_)) => Outcome::Passed(format!(
                    "its {} key signed a fresh challenge",
                    key.algorithm()
                )),
                Ok(None) => Outcome::Failed("the private key does not fit the certificate".into()),
                Err(error) => Outcome::Failed(format!(
                    "the key did not sign, or does not fit the certificate: {error}"
                )),
            },
        )
    }

    pub(crate) fn certificate(&self, object: DataObject) -> Option<piv_core::Certificate> {
        match self.reading(object) {
            Reading::Content(content) => piv_core::data::container::decode(content).ok()?,
            _ => None,
        }
    }

    fn signer_is(&self, certificate: &piv_core::Certificate) -> Result<()> {
        match self.certificate(DataObject::SM_SIGNER).as_ref() == Some(certificate) {
            true => Ok(()),
            false => Err(Error::Malformed(
                "secure messaging signer: it changed between two reads",
            )),
        }
    }

    fn card_key<'a>(&self, keys: &'a CardKeys) -> Option<&'a SymmetricKey> {
        let Reading::Content(chuid) = self.reading(DataObject::CHUID) else {
            return None;
        };
        let number = Fascn::decode(&CardIdentifiers::parse(chuid).fascn?).ok()?;
        keys.get(&(number.agency, number.system, number.credential))
    }
}

fn challenge_symmetric(card: &mut Transaction<'_>, key: &SymmetricKey) -> Result<Outcome> {
    let challenge = fresh(key.algorithm().block_len())?;
    let reference = KeySlot::CARD_AUTHENTICATION.reference();
    let answer = card.crypt(key.algorithm(), reference, Input::Challenge(&challenge));
    Ok(match unless_transport(answer)? {
        Ok(answer) if answer == key.encrypt(&challenge)? => Outcome::Passed(format!(
            "its {} key encrypted a fresh challenge",
            key.algorithm()
        )),
        Ok(_) => Outcome::Failed("the card's symmetric key is not the one in the table".into()),
        Err(error) => Outcome::Failed(error.to_string()),
    })
}

fn fresh(len: usize) -> Result<Vec<u8>> {
    let mut challenge = vec![0; len];
    getrandom::fill(&mut challenge)?;
    Ok(challenge)
}

/// A lost card ends the verification; a bad answer is a finding.
fn unless_transport<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.is_transport() => Err(error),
        result => Ok(result),
    }
}
