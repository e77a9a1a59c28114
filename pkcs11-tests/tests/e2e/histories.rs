//! Random histories against the built module, with the virtual card as the judge.
//!
//! `PIV_HISTORIES=5000 scripts/test histories` plays more, and `PIV_FIRST_SEED` starts elsewhere.

mod calls;
mod disturbances;
mod judge;
mod world;

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::common::*;
use calls::Call;
use disturbances::Disturbance;
use judge::{Breach, Judge};
use world::World;

const STEPS: usize = 30;

/// One history as it is played.
struct History<'a> {
    rng: StdRng,
    world: World<'a>,
    module: &'a Module,
    sessions: Vec<Session<'a>>,
    judge: Judge,
    /// What has happened, for the report of a failure.
    story: Vec<String>,
    /// How often each kind of call has succeeded.
    successes: &'a mut BTreeMap<String, usize>,
}

#[test]
fn the_rules_hold_in_every_history() {
    isolated(|rig| {
        let number = |name, default| std::env::var(name).map_or(default, |n| n.parse().unwrap());
        let (first, count) = (number("PIV_FIRST_SEED", 0), number("PIV_HISTORIES", 400));
        let (mut successes, mut breaches) = (BTreeMap::new(), BTreeMap::<_, Vec<u64>>::new());
        for seed in first..first + count {
            if let Err((Breach(rule), story)) = play(rig, seed, &mut successes) {
                let seeds = breaches.entry(rule).or_default();
                if seeds.is_empty() {
                    eprintln!("Seed {seed}: {rule}\n  {}\n", story.join("\n  "));
                }
                seeds.push(seed);
                if count == 1 {
                    eprintln!("{}", rig.log());
                }
            }
        }
        eprintln!("{count} histories; calls that succeeded: {successes:?}");
        for (rule, seeds) in &breaches {
            let first: Vec<_> = seeds.iter().take(10).collect();
            eprintln!("{} times, as with the seeds {first:?}: {rule}", seeds.len());
        }
        assert!(breaches.is_empty());
        // Histories in which nothing works would keep every rule.
        assert!(
            count < 300 || successes.len() == Call::KINDS,
            "{successes:?}"
        );
    });
}

fn play(
    rig: &Rig,
    seed: u64,
    successes: &mut BTreeMap<String, usize>,
) -> std::result::Result<(), (Breach, Vec<String>)> {
    let mut rng = StdRng::seed_from_u64(seed);
    let world = World::random(rig, &mut rng);
    let module = rig.module();
    assert_eq!(module.slots(true), [0]);
    let mut history = History {
        story: world.describe(),
        judge: Judge::new(&world),
        rng,
        world,
        module: &module,
        sessions: Vec::new(),
        successes,
    };
    let played = (0..STEPS).try_for_each(|_| history.step());
    let played = played.and_then(|()| history.recover());
    played.map_err(|breach| (breach, history.story))
}

impl History<'_> {
    fn step(&mut self) -> judge::Verdict {
        if self.rng.random_bool(0.3) {
            let disturbance = Disturbance::random(&mut self.rng);
            self.story.push(format!("elsewhere: {disturbance:?}"));
            self.disturb(disturbance);
            return Ok(());
        }
        let call = self.random_call();
        if self.rng.random_bool(0.2) {
            self.arm_fault();
        }
        self.perform(call).map(drop)
    }

    /// Once the disturbances stop, the next login and signature work, unless the settings forbid it.
    fn recover(&mut self) -> judge::Verdict {
        self.story.push("the disturbances stop".into());
        self.perform(Call::CloseAll)?.ok();
        self.disturb(Disturbance::ChangePin);
        let pin = self.world.pin_of(self.world.inside);
        let mut calls = vec![Call::Open, Call::Login(pin), Call::Sign(0x9A), Call::List];
        calls.extend([
            Call::SignWithEntry(0x9C, self.world.pin_of(self.world.inside)),
            Call::Logout,
        ]);
        if self.world.has_rsa_key() {
            calls.insert(3, Call::Sign(0x9D));
        }
        self.judge.is_calm = true;
        for call in calls {
            let worked = self.perform(call)?.is_ok();
            Judge::rule(
                worked || self.world.bars_pin(),
                "nothing works after the disturbances",
            )?;
        }
        Ok(())
    }
}
