//! Which card this is.
//!
//! PC/SC can miss a swap, as during a suspend, and "the PIN is verified" may be another holder's
//! doing. So the card is compared before every secret, in that secret's transaction. What it is
//! compared with is fixed by the time it first accepts one, and changes only by our own writes.

use piv_core::data::{CardIdentifiers, Extent, Start, container};
use piv_core::yubico::SlotMetadata;
use piv_core::{
    Bytes, DataObject, Error as CardError, KeySlot, Portion, PublicKey, Transaction, unless_broken,
};

use super::description::serial_in;
use super::{State, twice};
use crate::Slot;
use crate::error::{Error, Result, ensure};

#[derive(Default)]
pub(super) struct Identity {
    pub chuid: CardIdentifiers,
    /// How many bytes of the CHUID hold them.
    chuid_len: usize,
    /// Stands for the witness until the first comparison.
    pub glimpse: Option<Start>,
    /// A token's own serial, if it has a real one. `None` until it is asked for.
    pub serial: Option<Option<u32>>,
    witness: Option<Witness>,
}

/// One slot as the card showed it. Names can be the same on two cards; their keys differ.
pub(super) struct Witness {
    slot: KeySlot,
    container: Option<Bytes>,
    start: Option<Start>,
    described: Option<PublicKey>,
    /// Whether the certificate may have been readable only because the PIN was verified.
    may_hide: bool,
}

/// How much is compared, beside the serial or the CHUID.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Depth {
    /// The start of the key. For a secret that the caller has just given.
    Glance,
    /// The whole key. For a secret that we have kept.
    Thorough,
}

/// Proof that this transaction has compared the card.
#[derive(Clone, Copy)]
pub(super) struct Recognised {
    depth: Depth,
    /// Whether it showed anything that another card would not. A blank one does not.
    pub is_distinct: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    Same,
    Other,
    CannotTell,
}

impl State {
    /// Fails with [`Error::OtherCard`] unless the card in the reader is this token's.
    pub(super) fn recognise(
        &mut self,
        card: &mut Transaction<'_>,
        depth: Depth,
    ) -> Result<Recognised> {
        if let Some(recognised) = self.visit.recognised.filter(|done| done.depth >= depth) {
            return Ok(recognised);
        }
        self.visit.follows_pin = false;
        let mut likeness = self.compare(card, depth)?;
        // A glitch must not end the sessions, so a difference has to show twice.
        if likeness == Likeness::Other {
            card.doubt_selection();
            likeness = self.compare(card, depth)?;
        }
        ensure(likeness != Likeness::Other, Error::OtherCard)?;
        // Only now, so that the serial is not another card's.
        let has_serial = self.identity.read_serial(card)?.is_some();
        let is_distinct = likeness == Likeness::Same || has_serial;
        Ok(*self
            .visit
            .recognised
            .insert(Recognised { depth, is_distinct }))
    }

    fn compare(&mut self, card: &mut Transaction<'_>, depth: Depth) -> Result<Likeness> {
        // First, because a certificate also shows that PIV is selected.
        let by_key = match (self.complete_glimpse(card)?, &self.identity.witness) {
            (Some(likeness), _) => likeness,
            (None, Some(witness)) => witness.compare(card, depth)?,
            (None, None) => Likeness::CannotTell,
        };
        self.identity.compare_numbers(card, by_key)
    }

    /// The first slot that shows anything, from those that this transaction has read.
    pub(super) fn choose_witness(&mut self) {
        let settled = || KeySlot::all().filter_map(|slot| self.slots.settled(slot));
        let witnesses = || settled().map(|slot| self.witness_of(slot));
        let telling = witnesses().find(|witness| !witness.is_empty());
        let empty =
            || witnesses().find(|witness| self.protection.reaches(witness.slot.certificate()));
        self.identity.witness = telling.or_else(empty);
    }

    /// On a card whose certificates need the PIN, the transaction that it accepts the PIN in is the
    /// first that can see a key.
    pub(super) fn complete_identity(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        for slot in KeySlot::all() {
            if self.slots.is_behind_pin(slot) {
                self.load(card, slot)?;
                if self.identity.lacks_key() {
                    self.choose_witness();
                }
            }
        }
        Ok(())
    }

    /// Follows our own write to `slot`, in the transaction that recognised the card and wrote.
    pub(super) fn follow_slot(&mut self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<()> {
        self.load(card, slot)?;
        let witness = self.identity.witness.as_ref();
        if witness.is_some_and(|witness| witness.slot != slot && !witness.is_empty()) {
            return Ok(());
        }
        for slot in KeySlot::all() {
            self.load(card, slot)?;
            let contents = self.slots.settled(slot);
            if contents.is_some_and(|contents| !self.witness_of(contents).is_empty()) {
                break;
            }
        }
        self.choose_witness();
        Ok(())
    }

    pub(super) fn witness_of(&self, contents: &Slot) -> Witness {
        let has_certificate = contents.certificate.is_some();
        Witness {
            slot: contents.slot,
            container: contents.container.clone().filter(|_| has_certificate),
            start: contents.start.clone(),
            described: match &contents.metadata {
                SlotMetadata::Key(key) => Some(key.public_key.clone()),
                _ => None,
            },
            may_hide: self.slots.may_need_pin(),
        }
    }
}

impl Identity {
    /// Fails unless this card, which has just been read, has the numbers that `earlier` had.
    pub fn succeed(&mut self, earlier: &Self, card: &mut Transaction<'_>) -> Result<()> {
        let is_same = match earlier.serial.flatten() {
            Some(serial) => self.read_serial(card)? == Some(serial),
            None => serial_in(earlier.chuid).is_none() || self.chuid == earlier.chuid,
        };
        ensure(is_same, Error::OtherCard)
    }

    pub fn settle_on(&mut self, witness: Witness) {
        (self.witness, self.glimpse) = (Some(witness), None);
    }

    /// A CHUID that the card would not give has no identifiers.
    pub fn learn_chuid(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let start = read_chuid(card, CardIdentifiers::SPAN)?.unwrap_or_default();
        (self.chuid, self.chuid_len) = (
            CardIdentifiers::parse(&start),
            CardIdentifiers::len_in(&start),
        );
        Ok(())
    }

    fn lacks_key(&self) -> bool {
        self.witness.as_ref().is_none_or(Witness::is_empty)
    }

    fn compare_numbers(&self, card: &mut Transaction<'_>, by_key: Likeness) -> Result<Likeness> {
        if by_key == Likeness::Other {
            return Ok(by_key);
        }
        let by_serial = self.compare_serial(card)?;
        // A key and a hardware serial outweigh the CHUID, which ykman renews with a certificate.
        let by_chuid = match (by_key, by_serial) {
            (Likeness::Same, Likeness::Same) | (_, Likeness::Other) => Likeness::CannotTell,
            _ => self.compare_chuid(card)?,
        };
        let all = [by_key, by_serial, by_chuid];
        let mut verdicts = [Likeness::Other, Likeness::Same].into_iter();
        Ok(verdicts
            .find(|v| all.contains(v))
            .unwrap_or(Likeness::CannotTell))
    }

    fn compare_serial(&self, card: &mut Transaction<'_>) -> Result<Likeness> {
        match self.serial.flatten() {
            Some(known) => Ok(Likeness::of(card.yubico_serial()? == Some(known))),
            None => Ok(Likeness::CannotTell),
        }
    }

    fn read_serial(&mut self, card: &mut Transaction<'_>) -> Result<Option<u32>> {
        if self.serial.is_none() {
            self.serial = Some(card.yubico_serial()?);
        }
        Ok(self.serial.flatten())
    }

    fn compare_chuid(&self, card: &mut Transaction<'_>) -> Result<Likeness> {
        let is_telling = serial_in(self.chuid).is_some();
        let mut read = |len| {
            Ok::<_, Error>(read_chuid(card, len)?.map(|start| CardIdentifiers::parse(&start)))
        };
        let now = match read(self.chuid_len)? {
            // The same identifiers may have moved.
            Ok(now) if now != self.chuid && self.chuid_len < CardIdentifiers::SPAN => {
                read(CardIdentifiers::SPAN)?
            }
            now => now,
        };
        Ok(match now {
            Ok(now) if now != self.chuid => Likeness::Other,
            Ok(_) if is_telling => Likeness::Same,
            Err(error) if is_telling => return Err(Error::Unrecognisable(error)),
            _ => Likeness::CannotTell,
        })
    }
}

impl Witness {
    pub fn is_empty(&self) -> bool {
        self.container.is_none() && self.start.is_none() && self.described.is_none()
    }

    /// A renewed certificate for the same key is the same card.
    pub fn compare(&self, card: &mut Transaction<'_>, depth: Depth) -> Result<Likeness> {
        let by_certificate = self.compare_certificate(card, depth)?;
        let (Some(key), false) = (&self.described, by_certificate == Likeness::Same) else {
            return Ok(by_certificate);
        };
        match unless_broken(twice(card, |card| card.yubico_key_metadata(self.slot)))? {
            Ok(SlotMetadata::Key(now)) => Ok(Likeness::of(now.public_key == *key)),
            Ok(_) => Ok(Likeness::Other),
            Err(error) => Err(Error::Unrecognisable(error)),
        }
    }

    fn compare_certificate(&self, card: &mut Transaction<'_>, depth: Depth) -> Result<Likeness> {
        let now = match unless_broken(twice(card, |card| self.read_again(card, depth)))? {
            Ok(Portion::Start(now)) => Some(now.spki().to_vec()),
            Ok(Portion::Whole(now)) => key_in(&now),
            Err(CardError::NotFound(_)) => None,
            Err(CardError::SecurityStatus) if self.may_hide => return Ok(Likeness::CannotTell),
            Err(CardError::SecurityStatus) => return Ok(Likeness::Other),
            Err(error) => return Err(Error::Unrecognisable(error)),
        };
        let known = self.start.as_ref().map(|start| start.spki().to_vec());
        Ok(
            match (known.or_else(|| key_in(self.container.as_ref()?)), now) {
                (None, None) => Likeness::CannotTell,
                // A glance may have brought only the start of the key.
                (Some(known), Some(now)) => Likeness::of(known.starts_with(&now)),
                _ => Likeness::Other,
            },
        )
    }

    fn read_again(&self, card: &mut Transaction<'_>, depth: Depth) -> piv_core::Result<Portion> {
        let (object, copy) = (
            self.slot.certificate(),
            self.container.as_deref().map_or(&[][..], Vec::as_slice),
        );
        let (extent, len) = match depth {
            Depth::Glance => (Extent::StartOfKey, container::distinguishing_len(copy)),
            Depth::Thorough => (Extent::WholeKey, container::len_through_key(copy)),
        };
        match (&self.start, len) {
            (Some(start), _) => {
                card.certificate_start(self.slot, extent, Some(start.len_through(extent)))
            }
            (None, Ok(len)) => card
                .get_data_unless_same(object, copy, len)
                .map(Portion::Whole),
            (None, Err(_)) => card.get_data(object).map(Portion::Whole),
        }
    }
}

fn key_in(content: &[u8]) -> Option<Vec<u8>> {
    Some(container::decode(content).ok()??.spki().to_vec())
}

impl Likeness {
    pub fn of(is_same: bool) -> Self {
        if is_same { Self::Same } else { Self::Other }
    }
}

/// The inner error is a CHUID that the card would not give. A missing one is empty.
fn read_chuid(card: &mut Transaction<'_>, len: usize) -> Result<piv_core::Result<Bytes>> {
    let start = twice(card, |card| card.get_data_start(DataObject::CHUID, len));
    Ok(match unless_broken(start)? {
        Err(CardError::NotFound(_)) => Ok(Bytes::default()),
        start => start,
    })
}
