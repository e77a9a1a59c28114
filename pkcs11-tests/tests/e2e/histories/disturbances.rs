//! What other programs, the holder and the reader do.

use piv_sim::{Loss, Secret};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::History;
use crate::common::*;

#[derive(Clone, Copy, Debug)]
pub enum Disturbance {
    Reset,
    SilentReset,
    SelectOther,
    SelectPiv,
    LogOut,
    LogIn,
    WrongPins(u8),
    ChangePin,
    NewKey(u8),
    Reinsert,
    SeenSwap,
    UnseenSwap,
    UnseenSwapAndLogIn,
    Replug,
    ReplugOther,
}

impl Disturbance {
    pub fn random(rng: &mut StdRng) -> Self {
        use Disturbance::*;
        let (wrong, slot) = (
            rng.random_range(1..=2),
            *[0x9A, 0x9C, 0x82].choose(rng).unwrap(),
        );
        let all = [
            Reset,
            SilentReset,
            SelectOther,
            SelectOther,
            SelectPiv,
            LogOut,
            LogOut,
            LogIn,
            WrongPins(wrong),
            ChangePin,
            ChangePin,
            NewKey(slot),
            Reinsert,
            SeenSwap,
            UnseenSwap,
            UnseenSwapAndLogIn,
            Replug,
            ReplugOther,
        ];
        *all.choose(rng).unwrap()
    }
}

impl History<'_> {
    pub fn disturb(&mut self, disturbance: Disturbance) {
        use Disturbance::*;
        let pin = hex::encode(self.world.pin_of(self.world.inside));
        match disturbance {
            Reset => Intruder::shared().reset(),
            SilentReset => self.world.card().wire().card.reset(),
            SelectOther => self.send(&["00A4040006D27600012401"]),
            SelectPiv => self.send(&[SELECT]),
            LogOut => self.send(&[SELECT, "0020FF80"]),
            LogIn => self.send(&[SELECT, &format!("0020008008{pin}FFFF")]),
            WrongPins(count) => {
                (0..count).for_each(|_| self.send(&[SELECT, "0020008008393939393939FFFF"]))
            }
            ChangePin => {
                let new = self.world.new_pin();
                self.world.card().wire().card.contents.pin = Secret::new(&new);
                self.judge.changed_elsewhere[self.world.inside] = true;
            }
            NewKey(slot) => {
                let key = piv_sim::PrivateKey::generate(Algorithm::P256, &mut self.rng);
                cards::rekey(&mut self.world.card().wire().card.contents, slot, key);
            }
            Reinsert => self.world.reinsert(),
            UnseenSwap => self.world.swap_unseen(),
            Replug => self.world.card().reader().replug(),
            SeenSwap => [UnseenSwap, Reinsert]
                .into_iter()
                .for_each(|part| self.disturb(part)),
            UnseenSwapAndLogIn => [UnseenSwap, LogIn]
                .into_iter()
                .for_each(|part| self.disturb(part)),
            ReplugOther => [UnseenSwap, Replug]
                .into_iter()
                .for_each(|part| self.disturb(part)),
        }
        self.judge.overlook(&self.world);
    }

    /// Has one of the next call's exchanges go wrong.
    pub fn arm_fault(&mut self) {
        let (card, skip) = (self.world.card(), self.rng.random_range(0..7));
        let fault = match self.rng.random_range(0..6) {
            // No host can help it if this strikes between the selection and the secret.
            0 if !card
                .wire()
                .card
                .profile
                .quirks
                .contains(&Quirk::OtherDefaultApplication) =>
            {
                Fault::Reset
            }
            1 => Fault::Status(0x6F00),
            _ => {
                let count = *[1, 1, 1, 2, 5].choose(&mut self.rng).unwrap();
                let loss = *[Loss::Command, Loss::Answer].choose(&mut self.rng).unwrap();
                self.story.push(format!(
                    "after {skip} exchanges, {count} lose their {loss:?}"
                ));
                return card.reader().fail_exchanges(skip, count, loss);
            }
        };
        self.story
            .push(format!("after {skip} exchanges: {fault:02X?}"));
        card.wire().inject(skip, fault);
    }

    /// As a program that has its own way to the card, and finishes what it starts.
    fn send(&mut self, apdus: &[&str]) {
        let card = &mut self.world.card().wire().card;
        let interface = std::mem::replace(&mut card.profile.interface, Interface::Contact);
        for apdu in apdus {
            let mut answer = card.transmit(&hex::decode(apdu).unwrap());
            if answer == [0x68, 0x83] {
                answer = card.transmit(&hex::decode(apdu).unwrap());
            }
            while let [.., 0x61 | 0x6C, len] = answer[..] {
                answer = card.transmit(&[0, 0xC0, 0, 0, len]);
            }
        }
        card.profile.interface = interface;
    }
}

const SELECT: &str = "00A4040009A00000030800001000";
