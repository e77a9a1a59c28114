//! Naming a standard card by the first block of 9A's certificate.
//!
//! That block has the label, and enough of the key to know the card again. Many programs want no
//! more until the login, where reading the rest of the key serves as the comparison.

use piv_core::data::{Extent, Start};
use piv_core::{KeySlot, Portion, Transaction, unless_broken};

use super::State;
use super::identity::Likeness;
use super::reading::Reading;
use crate::{Error, Result, Slot};

const SLOT: KeySlot = KeySlot::AUTHENTICATION;

impl State {
    /// Tells whether that settles the label and the need for a login.
    pub(super) fn glimpse(&mut self, card: &mut Transaction<'_>) -> Result<bool> {
        self.identity.glimpse = None;
        let settings = &self.config.settings;
        let may_do = !self.description.serial.is_empty()
            && settings.shows_slot(SLOT)
            && !settings.resume
            && self.protection.reaches(SLOT.certificate())
            && self.gains_from_start(card, SLOT);
        if !may_do {
            return Ok(false);
        }
        match unless_broken(card.certificate_start(SLOT, Extent::StartOfKey, None))? {
            Ok(Portion::Start(start)) => {
                self.description.name = start.common_name().filter(|name| !name.is_empty());
                self.description.login_required = true;
                self.identity.glimpse = Some(start).filter(|_| self.description.name.is_some());
            }
            Ok(Portion::Whole(content)) => self.visit.container_of_9a = Some(content),
            Err(_) => {}
        }
        Ok(self.identity.glimpse.is_some())
    }

    /// Replaces a glimpse with a witness that has the whole key. Tells whether that has compared
    /// the key in this transaction.
    pub(super) fn complete_glimpse(
        &mut self,
        card: &mut Transaction<'_>,
    ) -> Result<Option<Likeness>> {
        let Some(glimpse) = self.identity.glimpse.clone() else {
            return Ok(None);
        };
        if let Some(known) = self
            .slots
            .settled(SLOT)
            .filter(|known| continues(known, &glimpse))
        {
            self.identity.settle_on(self.witness_of(known));
            return Ok(None);
        }
        let now = self.read_slot(card, SLOT, Reading::Key)?;
        match now.trouble {
            Some(piv_core::Error::SecurityStatus) => Ok(Some(Likeness::Other)),
            Some(error) => {
                match unless_broken(card.certificate_start(SLOT, Extent::StartOfKey, None))? {
                    // The certificate is damaged further on, so another slot has to be the witness.
                    Ok(Portion::Start(start)) if start.spki() == glimpse.spki() => {
                        self.identity.glimpse = None;
                        self.follow_slot(card, SLOT).map(|()| Some(Likeness::Same))
                    }
                    Ok(Portion::Start(_)) => Ok(Some(Likeness::Other)),
                    _ => Err(Error::Unrecognisable(error)),
                }
            }
            None if continues(&now, &glimpse) => {
                self.identity.settle_on(self.witness_of(&now));
                self.remember(now);
                Ok(Some(Likeness::Same))
            }
            None => Ok(Some(Likeness::Other)),
        }
    }
}

fn continues(slot: &Slot, glimpse: &Start) -> bool {
    let whole = slot
        .certificate
        .as_ref()
        .map(|certificate| certificate.spki());
    whole
        .or(slot.start.as_ref().map(Start::spki))
        .is_some_and(|spki| spki.starts_with(glimpse.spki()))
}
