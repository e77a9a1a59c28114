//! How tools keep the management key on the token, so that its holder needs only the PIN.

use crate::{Bytes, tlv};

/// Object 5FFF00: the notes of Yubico's tools, which anybody can read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AdminData {
    flags: u8,
    salt: Option<Vec<u8>>,
    /// The elements that mean nothing here.
    rest: Vec<u8>,
}

impl AdminData {
    pub(crate) const TAG_LIST: &[u8] = &[0x5C, 3, 0x5F, 0xFF, 0x00];

    pub(crate) fn parse(content: &[u8]) -> Self {
        let mut notes = Self::default();
        for element in tlv::Reader::new(tlv::find(content, 0x80).unwrap_or_default()).flatten() {
            match (element.tag, element.value) {
                (0x81, &[flags]) => notes.flags = flags,
                (0x82, salt @ [_, ..]) => notes.salt = Some(salt.to_vec()),
                _ => notes.rest.extend(element.raw),
            }
        }
        notes
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let salt = self.salt().map(|salt| tlv::encode(0x82, salt));
        tlv::nest(
            0x80,
            &[
                &[0x81, 1, self.flags],
                &salt.unwrap_or_default(),
                &self.rest,
            ],
        )
    }

    /// Whether the PUK was blocked on purpose.
    pub fn is_puk_blocked(&self) -> bool {
        self.flags & 0x01 != 0
    }

    /// Whether the management key is [kept](KeptKeys) behind the PIN.
    pub fn keeps_key(&self) -> bool {
        self.flags & 0x02 != 0
    }

    /// The salt, if the management key is derived from the PIN.
    pub fn salt(&self) -> Option<&[u8]> {
        self.salt.as_deref()
    }

    /// These notes for a PUK that has tries again.
    pub fn for_working_puk(self) -> Self {
        Self {
            flags: self.flags & !0x01,
            ..self
        }
    }

    /// These notes for a key that is kept, and no longer derived.
    pub fn for_kept_key(self) -> Self {
        Self {
            flags: self.flags | 0x02,
            salt: None,
            ..self
        }
    }
}

/// The content of Printed Information, as a place for the management key: element 89 inside 88.
/// While the key is being changed, this software adds the old and the new one as elements 8A.
#[derive(Clone, Copy)]
pub struct KeptKeys<'a>(pub &'a [u8]);

impl<'a> KeptKeys<'a> {
    /// Every key in it.
    pub fn keys(self) -> Vec<&'a [u8]> {
        let is_key = |element: &tlv::Tlv<'_>| {
            [KEY, SPARE].contains(&element.tag) && !element.value.is_empty()
        };
        let mut keys: Vec<_> = self.inner().filter(is_key).map(|e| e.value).collect();
        // After something that is not TLV, a key is still known by its two headers.
        if keys.is_empty() {
            let starts = (0..self.0.len()).filter_map(|at| self.0.get(at..));
            keys.extend(starts.filter_map(|start| match start {
                [0x88, outer, 0x89, len @ (16 | 24 | 32), key @ ..] if *outer == len + 2 => {
                    key.get(..usize::from(*len))
                }
                _ => None,
            }));
        }
        keys
    }

    /// The key that other tools would use.
    pub fn key(self) -> Option<&'a [u8]> {
        self.inner().find(|e| e.tag == KEY).map(|e| e.value)
    }

    /// Whether it holds anything but keys.
    pub fn has_other_data(self) -> bool {
        self.with(None, &[]).is_none_or(|rest| !rest.is_empty())
    }

    /// The content with these keys and no others. `None` if it is not TLV, and so cannot be added to.
    pub fn with(self, key: Option<&[u8]>, spares: &[&[u8]]) -> Option<Bytes> {
        // With room to spare, so that no copy of a key is left behind by growing.
        let buffer = || Bytes::new(Vec::with_capacity(self.0.len() + 256));
        let (mut inner, mut content) = (buffer(), buffer());
        let spares = spares.iter().map(|spare| (SPARE, *spare));
        for (tag, key) in key.map(|key| (KEY, key)).into_iter().chain(spares) {
            inner.extend([tag as u8, key.len() as u8].iter().chain(key));
        }
        let others = self.inner().filter(|e| ![KEY, SPARE].contains(&e.tag));
        inner.extend(others.flat_map(|element| element.raw));
        if !inner.is_empty() {
            content.extend(Bytes::new(tlv::encode(OUTER, &inner)).iter());
        }
        for element in tlv::Reader::new(self.0) {
            let element = element.ok()?;
            if element.tag != OUTER {
                content.extend(element.raw);
            }
        }
        Some(content)
    }

    fn inner(self) -> impl Iterator<Item = tlv::Tlv<'a>> {
        tlv::Reader::new(tlv::find(self.0, OUTER).unwrap_or_default()).flatten()
    }
}

const OUTER: u32 = 0x88;
const KEY: u32 = 0x89;
const SPARE: u32 = 0x8A;
