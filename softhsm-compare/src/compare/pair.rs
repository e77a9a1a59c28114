//! Two modules in step, and the tally of how they differ.

use std::collections::BTreeMap;
use std::fmt::Debug;

use cryptoki_sys::*;
use pkcs11_tests::client::{Module, Result, Session};
use pkcs11_tests::template::{class, id};

use super::differences::INTENDED;

pub struct Pair<'a> {
    /// Ours, and SoftHSM.
    pub modules: [&'a Module; 2],
    pub sessions: [Session<'a>; 2],
    handles: [BTreeMap<(CK_OBJECT_CLASS, u8), CK_OBJECT_HANDLE>; 2],
    calls: usize,
    failing_calls: usize,
    crossings: usize,
    intended: [usize; INTENDED.len()],
    unintended: BTreeMap<String, usize>,
}

/// One module's end of a call.
#[derive(Clone, Copy)]
pub struct Side<'a, 'b> {
    pub session: Session<'a>,
    handles: &'b BTreeMap<(CK_OBJECT_CLASS, u8), CK_OBJECT_HANDLE>,
}

impl Side<'_, '_> {
    pub fn object(self, class: CK_OBJECT_CLASS, slot: u8) -> CK_OBJECT_HANDLE {
        self.handles[&(class, slot)]
    }
}

impl<'a> Pair<'a> {
    pub fn new(modules: [&'a Module; 2]) -> Self {
        let mut pair = Self {
            modules,
            sessions: modules.map(Module::user),
            handles: Default::default(),
            calls: 0,
            failing_calls: 0,
            crossings: 0,
            intended: [0; INTENDED.len()],
            unintended: BTreeMap::new(),
        };
        pair.find_objects();
        pair
    }

    /// SoftHSM gives private objects new handles with each login.
    pub fn find_objects(&mut self) {
        for (module, handles) in self.modules.iter().zip(&mut self.handles) {
            let session = module.session();
            for (slot, _) in super::KEYS {
                for kind in [CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY] {
                    handles.insert(
                        (kind, slot),
                        session.find(&[class(kind), id(slot)]).unwrap()[0],
                    );
                }
            }
            session.close().unwrap();
        }
    }

    /// Ends every operation, by a new session on each side.
    pub fn start_afresh(&mut self) {
        let old = std::mem::replace(&mut self.sessions, self.modules.map(Module::session));
        old.into_iter().for_each(|session| session.close().unwrap());
    }

    /// Makes a call on both. Returns the result if return value and output are the same.
    pub fn same<T: PartialEq + Debug>(
        &mut self,
        what: &str,
        call: impl Fn(Side<'a, '_>) -> Result<T>,
    ) -> Option<Result<T>> {
        let [ours, theirs] = self.both(what, call)?;
        if ours != theirs {
            let value = value_of(&ours);
            self.record(what, (value, value));
            return None;
        }
        Some(ours)
    }

    /// Makes a call on both. Returns both results if the return value is the same.
    pub fn both<T>(
        &mut self,
        what: &str,
        call: impl Fn(Side<'a, '_>) -> Result<T>,
    ) -> Option<[Result<T>; 2]> {
        let results = [0, 1].map(|index| call(self.side(index)));
        let [ours, theirs] = results.each_ref().map(value_of);
        self.calls += 1;
        self.failing_calls += usize::from(ours != CKR_OK);
        if ours != theirs {
            self.record(what, (ours, theirs));
            return None;
        }
        Some(results)
    }

    pub fn equal(&mut self, what: &str, [ours, theirs]: &[Vec<u8>; 2]) {
        if ours != theirs {
            self.record(what, (CKR_OK, CKR_OK));
        }
    }

    pub fn calls(&self) -> usize {
        self.calls
    }

    /// Has each module check what the other one made, in a session of its own.
    pub fn cross(
        &mut self,
        what: &str,
        outputs: &[Vec<u8>; 2],
        accepts: impl Fn(Side<'a, '_>, &[u8]) -> bool,
    ) {
        for index in 0..2 {
            let session = self.modules[index].session();
            self.crossings += 1;
            if !accepts(
                Side {
                    session,
                    ..self.side(index)
                },
                &outputs[1 - index],
            ) {
                self.record(&format!("{what}, checked by the other"), (CKR_OK, CKR_OK));
            }
            session.close().unwrap();
        }
    }

    /// Prints the tally, and tells whether every difference was intended.
    pub fn summarize(&self) -> bool {
        println!(
            "{} calls compared, {} of them refusals",
            self.calls, self.failing_calls
        );
        println!(
            "{} randomised outputs checked by the other module",
            self.crossings
        );
        println!("Intended differences:");
        for (difference, count) in INTENDED.iter().zip(self.intended) {
            println!("{count:6}  {}", difference.reason);
        }
        println!("Other differences: {}", self.unintended.len());
        for (difference, count) in &self.unintended {
            println!("{count:6}  {difference}");
        }
        self.unintended.is_empty()
    }

    fn side(&self, index: usize) -> Side<'a, '_> {
        Side {
            session: self.sessions[index],
            handles: &self.handles[index],
        }
    }

    fn record(&mut self, what: &str, values: (CK_RV, CK_RV)) {
        match INTENDED.iter().position(|known| known.covers(what, values)) {
            Some(row) => self.intended[row] += 1,
            None => {
                *self
                    .unintended
                    .entry(format!("{what}: ours and SoftHSM's {values:X?}"))
                    .or_default() += 1
            }
        }
    }
}

fn value_of<T>(result: &Result<T>) -> CK_RV {
    result.as_ref().map_or_else(|rv| rv.0, |_| CKR_OK)
}
