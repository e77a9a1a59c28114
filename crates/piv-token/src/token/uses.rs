//! What a login has seen of keys that state no PIN policy.

use piv_core::KeySlot;

#[derive(Default)]
pub(super) struct Uses {
    /// The keys that have worked since the card was last seen disturbed.
    undisturbed: Vec<KeySlot>,
    /// The key that has worked last, if no PIN was sent since.
    last: Option<KeySlot>,
    /// The keys that have worked twice on one PIN.
    pin_once: Vec<KeySlot>,
}

impl Uses {
    pub fn note_use(&mut self, slot: KeySlot) {
        let list = match self.last.replace(slot) == Some(slot) {
            true => &mut self.pin_once,
            false => &mut self.undisturbed,
        };
        if !list.contains(&slot) {
            list.push(slot);
        }
    }

    pub fn note_pin(&mut self) {
        self.last = None;
    }

    pub fn note_disturbance(&mut self) {
        self.undisturbed.clear();
    }

    /// Whether a refusal now would be that of a key that wants the PIN for each use.
    pub fn may_be_spent(&self, slot: KeySlot) -> bool {
        self.undisturbed.contains(&slot) && !self.pin_once.contains(&slot)
    }
}
