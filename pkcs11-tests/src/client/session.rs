use std::ptr::null_mut;

use cryptoki_sys::*;

use super::{Module, Result, check};
use crate::call;
use crate::mechanism::Mechanism;
use crate::template::{self, Attribute};

/// A session handle, valid or not.
#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub module: &'a Module,
    pub handle: CK_SESSION_HANDLE,
}

/// The functions that have Init, Update and Final.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Digest,
    Sign,
    Verify,
    Encrypt,
    Decrypt,
}

impl Session<'_> {
    pub fn close(self) -> Result<()> {
        call!(self.module, C_CloseSession(self.handle))
    }

    pub fn state(self) -> Result<CK_STATE> {
        let mut info = CK_SESSION_INFO::default();
        call!(self.module, C_GetSessionInfo(self.handle, &mut info)).map(|()| info.state)
    }

    pub fn login(self, user: CK_USER_TYPE, pin: &str) -> Result<()> {
        call!(
            self.module,
            C_Login(self.handle, user, start(pin), len(pin))
        )
    }

    pub fn login_at_pad(self, user: CK_USER_TYPE) -> Result<()> {
        call!(self.module, C_Login(self.handle, user, null_mut(), 0))
    }

    pub fn set_pin_at_pad(self) -> Result<()> {
        call!(
            self.module,
            C_SetPIN(self.handle, null_mut(), 0, null_mut(), 0)
        )
    }

    pub fn logout(self) -> Result<()> {
        call!(self.module, C_Logout(self.handle))
    }

    pub fn set_pin(self, old: &str, new: &str) -> Result<()> {
        call!(
            self.module,
            C_SetPIN(self.handle, start(old), len(old), start(new), len(new))
        )
    }

    pub fn init_pin(self, new: &str) -> Result<()> {
        call!(self.module, C_InitPIN(self.handle, start(new), len(new)))
    }

    pub fn find_init(self, template: &[Attribute]) -> Result<()> {
        let mut raw = template::raw(template);
        call!(
            self.module,
            C_FindObjectsInit(self.handle, raw.as_mut_ptr(), raw.len() as _)
        )
    }

    pub fn find_next(self, max: usize) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let (mut found, mut count) = (vec![0; max], 0);
        call!(
            self.module,
            C_FindObjects(self.handle, found.as_mut_ptr(), max as _, &mut count)
        )?;
        Ok(found[..count as usize].into())
    }

    pub fn find_final(self) -> Result<()> {
        call!(self.module, C_FindObjectsFinal(self.handle))
    }

    pub fn find(self, template: &[Attribute]) -> Result<Vec<CK_OBJECT_HANDLE>> {
        self.find_init(template)?;
        let found = self.find_next(1000)?;
        self.find_final().map(|()| found)
    }

    /// The one object of `class` in a key slot.
    #[track_caller]
    pub fn object(self, class: CK_OBJECT_CLASS, slot: u8) -> CK_OBJECT_HANDLE {
        let found = self
            .find(&[template::class(class), template::id(slot)])
            .unwrap();
        assert_eq!(
            found.len(),
            1,
            "objects of class {class} in slot {slot:02X}"
        );
        found[0]
    }

    #[track_caller]
    pub fn key(self, slot: u8) -> CK_OBJECT_HANDLE {
        self.object(CKO_PRIVATE_KEY, slot)
    }

    /// The CKA_ID of every object of `class`.
    pub fn ids(self, class: CK_OBJECT_CLASS) -> Vec<u8> {
        let found = self.find(&[template::class(class)]).unwrap();
        found
            .into_iter()
            .flat_map(|object| self.get(object, CKA_ID).unwrap())
            .collect()
    }

    /// One C_GetAttributeValue, each attribute with a buffer of the given size or with none.
    /// Returns each one's length and as much of its buffer.
    pub fn get_into(
        self,
        object: CK_OBJECT_HANDLE,
        asked: &[(CK_ATTRIBUTE_TYPE, Option<usize>)],
    ) -> (Result<()>, Vec<(CK_ULONG, Vec<u8>)>) {
        let mut buffers: Vec<_> = asked
            .iter()
            .map(|(_, room)| vec![0u8; room.unwrap_or(0)])
            .collect();
        let raw = asked
            .iter()
            .zip(&mut buffers)
            .map(|(&(kind, room), buffer)| CK_ATTRIBUTE {
                type_: kind,
                pValue: room.map_or(null_mut(), |_| buffer.as_mut_ptr().cast()),
                ulValueLen: len(buffer),
            });
        let mut raw: Vec<_> = raw.collect();
        let result = call!(
            self.module,
            C_GetAttributeValue(self.handle, object, raw.as_mut_ptr(), raw.len() as _)
        );
        let filled = raw.iter().zip(buffers).map(|(attribute, buffer)| {
            let value = buffer
                .get(..attribute.ulValueLen as usize)
                .unwrap_or_default();
            (attribute.ulValueLen, value.to_vec())
        });
        (result, filled.collect())
    }

    pub fn get(self, object: CK_OBJECT_HANDLE, kind: CK_ATTRIBUTE_TYPE) -> Result<Vec<u8>> {
        let (result, lengths) = self.get_into(object, &[(kind, None)]);
        result?;
        let (result, mut values) = self.get_into(object, &[(kind, Some(lengths[0].0 as usize))]);
        result.map(|()| values.remove(0).1)
    }

    pub fn init(
        self,
        family: Family,
        mechanism: impl Into<Mechanism>,
        key: CK_OBJECT_HANDLE,
    ) -> Result<()> {
        mechanism.into().with_raw(|raw| match family {
            Family::Digest => call!(self.module, C_DigestInit(self.handle, raw)),
            Family::Sign => call!(self.module, C_SignInit(self.handle, raw, key)),
            Family::Verify => call!(self.module, C_VerifyInit(self.handle, raw, key)),
            Family::Encrypt => call!(self.module, C_EncryptInit(self.handle, raw, key)),
            Family::Decrypt => call!(self.module, C_DecryptInit(self.handle, raw, key)),
        })
    }

    pub fn update(self, family: Family, part: &[u8]) -> Result<()> {
        let (handle, start, len) = (self.handle, start(part), len(part));
        let (mut out, mut room) = ([0; 512], 512);
        let out = out.as_mut_ptr();
        match family {
            Family::Digest => call!(self.module, C_DigestUpdate(handle, start, len)),
            Family::Sign => call!(self.module, C_SignUpdate(handle, start, len)),
            Family::Verify => call!(self.module, C_VerifyUpdate(handle, start, len)),
            Family::Encrypt => call!(
                self.module,
                C_EncryptUpdate(handle, start, len, out, &mut room)
            ),
            Family::Decrypt => call!(
                self.module,
                C_DecryptUpdate(handle, start, len, out, &mut room)
            ),
        }
    }

    /// The single-part call with `data`, or the Final call without, into a buffer of `room` bytes
    /// or into none. Returns the length that was reported, and as much of the buffer.
    pub fn finish_into(
        self,
        family: Family,
        data: Option<&[u8]>,
        room: Option<usize>,
    ) -> (Result<()>, usize, Vec<u8>) {
        let f = &self.module.functions;
        let (single, last) = match family {
            Family::Digest => (f.C_Digest, f.C_DigestFinal),
            Family::Sign => (f.C_Sign, f.C_SignFinal),
            Family::Encrypt => (f.C_Encrypt, f.C_EncryptFinal),
            Family::Decrypt => (f.C_Decrypt, f.C_DecryptFinal),
            Family::Verify => panic!("verification has no output"),
        };
        let mut buffer = vec![0; room.unwrap_or(0)];
        let (out, mut out_len) = (
            room.map_or(null_mut(), |_| buffer.as_mut_ptr()),
            len(&buffer),
        );
        // SAFETY: each pointer is null or has the length that goes with it.
        let rv = unsafe {
            match data {
                Some(data) => {
                    single.unwrap()(self.handle, start(data), len(data), out, &mut out_len)
                }
                None => last.unwrap()(self.handle, out, &mut out_len),
            }
        };
        buffer.truncate(if rv == CKR_OK { out_len as usize } else { 0 });
        (check(rv), out_len as usize, buffer)
    }

    /// Asks for the length, and then for the result.
    pub fn finish(self, family: Family, data: Option<&[u8]>) -> Result<Vec<u8>> {
        let (result, len, _) = self.finish_into(family, data, None);
        result?;
        let (result, _, output) = self.finish_into(family, data, Some(len));
        result.map(|()| output)
    }

    /// Init, and the single-part call.
    pub fn run(
        self,
        family: Family,
        mechanism: impl Into<Mechanism>,
        key: CK_OBJECT_HANDLE,
        data: &[u8],
    ) -> Result<Vec<u8>> {
        self.init(family, mechanism, key)?;
        self.finish(family, Some(data))
    }

    pub fn sign(
        self,
        mechanism: impl Into<Mechanism>,
        key: CK_OBJECT_HANDLE,
        data: &[u8],
    ) -> Result<Vec<u8>> {
        self.run(Family::Sign, mechanism, key, data)
    }

    /// C_Verify with `data`, or C_VerifyFinal without.
    pub fn finish_verify(self, data: Option<&[u8]>, signature: &[u8]) -> Result<()> {
        let (at, size) = (start(signature), len(signature));
        match data {
            Some(data) => call!(
                self.module,
                C_Verify(self.handle, start(data), len(data), at, size)
            ),
            None => call!(self.module, C_VerifyFinal(self.handle, at, size)),
        }
    }

    pub fn verify(
        self,
        mechanism: impl Into<Mechanism>,
        key: CK_OBJECT_HANDLE,
        data: &[u8],
        signature: &[u8],
    ) -> Result<()> {
        self.init(Family::Verify, mechanism, key)?;
        self.finish_verify(Some(data), signature)
    }

    pub fn derive(
        self,
        mechanism: &Mechanism,
        key: CK_OBJECT_HANDLE,
        template: &[Attribute],
    ) -> Result<CK_OBJECT_HANDLE> {
        let (mut raw, mut secret) = (template::raw(template), 0);
        mechanism.with_raw(|mechanism| {
            call!(
                self.module,
                C_DeriveKey(
                    self.handle,
                    mechanism,
                    key,
                    raw.as_mut_ptr(),
                    raw.len() as _,
                    &mut secret
                )
            )
        })?;
        Ok(secret)
    }

    /// Asks for the length, and then for the result.
    pub fn wrap(
        self,
        mechanism: impl Into<Mechanism>,
        wrapper: CK_OBJECT_HANDLE,
        key: CK_OBJECT_HANDLE,
    ) -> Result<Vec<u8>> {
        mechanism.into().with_raw(|raw| {
            let mut len = 0;
            call!(
                self.module,
                C_WrapKey(self.handle, raw, wrapper, key, null_mut(), &mut len)
            )?;
            let mut out = vec![0; len as usize];
            call!(
                self.module,
                C_WrapKey(self.handle, raw, wrapper, key, out.as_mut_ptr(), &mut len)
            )?;
            Ok(out[..len as usize].into())
        })
    }

    pub fn unwrap(
        self,
        mechanism: impl Into<Mechanism>,
        key: CK_OBJECT_HANDLE,
        wrapped: &[u8],
        template: &[Attribute],
    ) -> Result<CK_OBJECT_HANDLE> {
        let (mut raw, mut secret) = (template::raw(template), 0);
        mechanism.into().with_raw(|mechanism| {
            call!(
                self.module,
                C_UnwrapKey(
                    self.handle,
                    mechanism,
                    key,
                    start(wrapped),
                    len(wrapped),
                    raw.as_mut_ptr(),
                    raw.len() as _,
                    &mut secret
                )
            )
        })?;
        Ok(secret)
    }

    pub fn create(self, template: &[Attribute]) -> Result<CK_OBJECT_HANDLE> {
        let (mut raw, mut object) = (template::raw(template), 0);
        call!(
            self.module,
            C_CreateObject(self.handle, raw.as_mut_ptr(), raw.len() as _, &mut object)
        )?;
        Ok(object)
    }

    pub fn destroy(self, object: CK_OBJECT_HANDLE) -> Result<()> {
        call!(self.module, C_DestroyObject(self.handle, object))
    }

    /// Returns the private key.
    pub fn generate(
        self,
        mechanism: CK_MECHANISM_TYPE,
        public: &[Attribute],
        private: &[Attribute],
    ) -> Result<CK_OBJECT_HANDLE> {
        let (mut a, mut b, mut keys) = (template::raw(public), template::raw(private), (0, 0));
        Mechanism::Plain(mechanism).with_raw(|raw| {
            call!(
                self.module,
                C_GenerateKeyPair(
                    self.handle,
                    raw,
                    a.as_mut_ptr(),
                    a.len() as _,
                    b.as_mut_ptr(),
                    b.len() as _,
                    &mut keys.0,
                    &mut keys.1
                )
            )
        })?;
        Ok(keys.1)
    }
}

fn start(bytes: &(impl AsRef<[u8]> + ?Sized)) -> *mut u8 {
    bytes.as_ref().as_ptr().cast_mut()
}

fn len(bytes: &(impl AsRef<[u8]> + ?Sized)) -> CK_ULONG {
    bytes.as_ref().len() as CK_ULONG
}
