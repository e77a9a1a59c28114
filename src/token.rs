//! A card as PKCS#11 sees it: objects with handles and attributes. piv-token deals with the card.

mod attestations;
mod info;
mod search;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_core::transport::Patience;
use piv_core::yubico::KeptKeys;
use piv_core::{Bytes, DataObject, KeyReference, KeySlot, tlv};
use piv_token::{Config, Key, Slot};

use crate::error::{Result, ensure, fail};
use crate::object::{self, Attributes, Catalogue, Object, Part, Value};

pub struct Token {
    pub card: piv_token::Token,
    catalogue: Catalogue,
    described: BTreeMap<KeyReference, Described>,
    /// `None` where the token gives none. A slot's goes when its contents change.
    attestations: HashMap<Object, Option<Attributes>>,
    freshness: Freshness,
    searches: search::Recent,
}

#[derive(Clone, Copy)]
enum Freshness {
    Fresh,
    /// The last session has closed since the card was read.
    Stale,
    /// And a new one has opened, at this time by the clock that goes on during a suspend. Reading
    /// is put off, because many clients open a session only to close it.
    Reopened(SystemTime),
}

/// A slot's objects, and the contents that they were made from.
struct Described {
    contents: Arc<Slot>,
    /// The card's count of visits when they were last found current.
    visits: u64,
    key: Option<Arc<Key>>,
    objects: Vec<(Part, Attributes)>,
}

impl Token {
    pub fn open(reader: &str, config: &Arc<Config>) -> Result<Self> {
        let card = piv_token::Token::open(reader, config.clone())?;
        admit(&card)?;
        Ok(Self {
            card,
            catalogue: Catalogue::new(&config.settings),
            described: BTreeMap::new(),
            attestations: HashMap::new(),
            freshness: Freshness::Fresh,
            searches: search::Recent::default(),
        })
    }

    /// Has what was read checked before it is next used: another program may change the card.
    pub fn doubt(&mut self) {
        self.freshness = Freshness::Stale;
    }

    /// Reads the card anew if that was put off. Once a client has had time to ask for a PIN, it
    /// must be the card that the client was told of.
    pub fn freshen(&mut self) -> Result<()> {
        let Freshness::Reopened(when) = self.freshness else {
            return Ok(());
        };
        self.card.check_reader(Patience::Patient);
        self.card.resume();
        ensure(!self.card.is_lost(), CKR_DEVICE_REMOVED)?;
        match when.elapsed().is_ok_and(|age| age < MOMENT) {
            true => self.read_anew(piv_token::Token::refresh),
            false => self.read_anew(piv_token::Token::refresh_same_card),
        }
    }

    /// Before a session opens. Clients show the PIN's flags at their prompt.
    pub fn update_flags(&mut self, has_sessions: bool) {
        let is_recent = self.card.tries().age() < MOMENT;
        if !has_sessions && (!is_recent || matches!(self.freshness, Freshness::Stale)) {
            self.freshness = Freshness::Reopened(SystemTime::now());
        }
        if is_recent || self.card.is_logged_in() {
            return;
        }
        let updated = match self.freshness {
            Freshness::Fresh => self.card.read_tries().map(drop).map_err(Into::into),
            _ => self.freshen(),
        };
        if let Err(error) = updated {
            log::debug!("the PIN's flags stay as they were: {error:?}");
        }
    }

    /// The object that `handle` stands for, whether the card has it or not.
    pub fn object(&self, handle: CK_OBJECT_HANDLE) -> Option<Object> {
        self.catalogue.object(handle)
    }

    pub fn handle(&self, object: Object) -> CK_OBJECT_HANDLE {
        self.catalogue.handle(object)
    }

    /// Makes the object behind `handle` known, if no search has.
    pub fn prepare(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        match self.object(handle) {
            None => Ok(()),
            Some(Object::Slot(slot, Part::PrivateKey | Part::PublicKey))
                if self.is_current(slot) =>
            {
                Ok(())
            }
            Some(_) => self.prepare_anew(handle),
        }
    }

    fn is_current(&self, slot: KeySlot) -> bool {
        let described = self.described.get(&slot.reference());
        matches!(self.freshness, Freshness::Fresh)
            && described.is_some_and(|described| described.visits == self.card.visits())
    }

    fn prepare_anew(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        // This can give the objects new handles.
        self.freshen()?;
        let Some(object) = self.object(handle) else {
            return Ok(());
        };
        if let Some(slot) = object.slot() {
            let is_certificate = matches!(object, Object::Slot(_, Part::Certificate));
            if self
                .card
                .known_slot(slot)
                .is_none_or(|known| is_certificate && known.is_partial())
            {
                self.card.load_slots([slot])?;
            }
            self.describe(slot);
        }
        self.load_attestation(object)
    }

    pub fn key(&self, slot: KeySlot) -> Option<&Arc<Key>> {
        self.described.get(&slot.reference())?.key.as_ref()
    }

    /// The attributes of an object that exists, and that the present login may see. The security
    /// officer sees private keys, in order to make and destroy them.
    pub fn visible_attributes(&self, object: Object) -> Option<&Attributes> {
        let (attributes, may_see_private) = match object {
            Object::Slot(slot, part) => {
                let mut objects = self.described.get(&slot.reference())?.objects.iter();
                let (_, attributes) = objects.find(|(other, _)| *other == part)?;
                (attributes, self.card.is_logged_in())
            }
            Object::Attestation(_) | Object::AttestationIssuer => {
                return self.attestations.get(&object)?.as_ref();
            }
            Object::Data(data) if !self.lists(data) => return None,
            PUBLIC_CERTIFICATES if self.card.certificates_need_pin() => return None,
            _ => (self.catalogue.outline(object)?, self.card.is_user()),
        };
        (may_see_private || !attributes.is_set(CKA_PRIVATE)).then_some(attributes)
    }

    /// CKA_VALUE. It is empty if the card has no such object.
    pub fn data_value(&mut self, object: DataObject) -> Result<Value> {
        Ok(match self.card.read(object)? {
            Some(content) if holds_management_key(object, &content) => Value::Sensitive,
            // Each naming keeps the form that its module gives.
            Some(content) => Value::Known(match self.card.settings().names {
                Names::OpenSc => Bytes::new(tlv::encode(object.wrapper(), &content)),
                Names::Ykcs11 => content,
            }),
            None => Value::Known(Bytes::default()),
        })
    }

    /// Handles stay good if the card has kept its serial number.
    fn read_anew(
        &mut self,
        refresh: fn(&mut piv_token::Token) -> piv_token::Result<()>,
    ) -> Result<()> {
        let serial = self.card.description().serial.clone();
        refresh(&mut self.card)?;
        self.described.clear();
        self.attestations.clear();
        if self.card.description().serial != serial {
            self.catalogue.renumber();
        }
        admit(&self.card).inspect_err(|_| self.card.mark_lost())?;
        self.freshness = Freshness::Fresh;
        Ok(())
    }

    /// Whether `object` is shown. Finding out whether it exists would mean reading it, so all are,
    /// but for the containers of retired slots that are not known to be in use.
    fn lists(&self, object: DataObject) -> bool {
        let retired = object
            .key_slot()
            .filter(|slot| slot.retired_number().is_some());
        let is_used = |slot| {
            self.card
                .known_slot(slot)
                .is_some_and(|s| s.has_container())
        };
        self.card.reaches(object) && retired.is_none_or(is_used)
    }

    /// Brings a slot's objects up to date with what piv-token knows of it.
    fn describe(&mut self, slot: KeySlot) {
        let settings = self.card.settings();
        let known = self.card.known_slot(slot);
        let Some(contents) = known.filter(|_| settings.shows_slot(slot)) else {
            self.described.remove(&slot.reference());
            return;
        };
        let visits = self.card.visits();
        match self.described.get_mut(&slot.reference()) {
            Some(described) if Arc::ptr_eq(&described.contents, contents) => {
                described.visits = visits
            }
            _ => {
                let described = Described {
                    objects: object::of_slot(settings, contents),
                    contents: contents.clone(),
                    visits,
                    key: contents.key.clone().map(Arc::new),
                };
                self.described.insert(slot.reference(), described);
                self.attestations.remove(&Object::Attestation(slot));
            }
        }
    }
}

/// With it NSS looks for certificates without a login, and never asks for the PIN if it finds none.
const PUBLIC_CERTIFICATES: Object = Object::Profile(CKP_PUBLIC_CERTIFICATES_TOKEN);
/// Too short for a person to swap a card or to type a PIN.
const MOMENT: Duration = Duration::from_secs(1);

fn admit(card: &piv_token::Token) -> Result<()> {
    card.vet()?;
    let serial = &card.description().serial;
    if !card.settings().shows_token(serial) {
        log::info!("the settings hide the token {serial}");
        return fail(CKR_TOKEN_NOT_RECOGNIZED);
    }
    Ok(())
}

fn holds_management_key(object: DataObject, content: &[u8]) -> bool {
    object == DataObject::PRINTED_INFORMATION && !KeptKeys(content).keys().is_empty()
}
