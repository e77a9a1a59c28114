//! Session objects: secrets and public keys.

use std::collections::{BTreeMap, BTreeSet};

use cryptoki_sys::*;
use piv_core::{Bytes, PublicKey};

use super::{Attributes, Catalogue};

/// The objects of all sessions with one token. A secret is wiped when it is removed.
#[derive(Default)]
pub struct Store {
    by_handle: BTreeMap<CK_OBJECT_HANDLE, (CK_SESSION_HANDLE, SessionObject)>,
    by_session: BTreeMap<CK_SESSION_HANDLE, BTreeSet<CK_OBJECT_HANDLE>>,
    made: CK_ULONG,
}

pub struct SessionObject {
    pub attributes: Attributes,
    pub material: Material,
}

pub enum Material {
    Secret(Bytes),
    Public(PublicKey),
}

impl Store {
    pub fn get(&self, handle: CK_OBJECT_HANDLE) -> Option<&SessionObject> {
        self.by_handle.get(&handle).map(|(_, object)| object)
    }

    pub fn all(&self) -> impl Iterator<Item = (CK_OBJECT_HANDLE, &Attributes)> {
        let all = self.by_handle.iter();
        all.map(|(handle, (_, object))| (*handle, &object.attributes))
    }

    pub fn add(
        &mut self,
        session: CK_SESSION_HANDLE,
        mut object: SessionObject,
    ) -> CK_OBJECT_HANDLE {
        let handle = loop {
            self.made = (self.made + 1) % Catalogue::FIRST_IN_SESSION;
            if self.get(Catalogue::FIRST_IN_SESSION + self.made).is_none() {
                break Catalogue::FIRST_IN_SESSION + self.made;
            }
        };
        let kind = match object.material {
            Material::Secret(_) => "secret",
            Material::Public(_) => "public",
        };
        object.attributes = object
            .attributes
            .bytes(CKA_UNIQUE_ID, format!("{kind}-{}", self.made));
        self.by_handle.insert(handle, (session, object));
        self.by_session.entry(session).or_default().insert(handle);
        handle
    }

    pub fn remove(&mut self, handle: CK_OBJECT_HANDLE) {
        if let Some((session, _)) = self.by_handle.remove(&handle) {
            self.by_session.entry(session).or_default().remove(&handle);
        }
    }

    pub fn remove_all_of(&mut self, session: CK_SESSION_HANDLE) {
        for handle in self.by_session.remove(&session).unwrap_or_default() {
            self.by_handle.remove(&handle);
        }
    }

    pub fn remove_private(&mut self) {
        let private = self.all().filter(|(_, object)| object.is_set(CKA_PRIVATE));
        for handle in private.map(|(handle, _)| handle).collect::<Vec<_>>() {
            self.remove(handle);
        }
    }

    pub fn clear(&mut self) {
        self.by_handle.clear();
        self.by_session.clear();
    }
}
