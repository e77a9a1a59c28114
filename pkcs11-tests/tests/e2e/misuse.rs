//! Null pointers, bad handles and calls out of order.

use std::ptr::null_mut as null;

use crate::common::*;

/// Every function of the 2.40 list, with `$handle` for the session or slot and null or 0 for the rest.
macro_rules! with_nulls {
    ($module:expr, $handle:expr) => {{
        let (m, h) = ($module, $handle);
        vec![
            call!(m, C_GetInfo(null())),
            call!(m, C_GetSlotList(0, null(), null())),
            call!(m, C_GetSlotInfo(h, null())),
            call!(m, C_GetTokenInfo(h, null())),
            call!(m, C_GetMechanismList(h, null(), null())),
            call!(m, C_GetMechanismInfo(h, 0, null())),
            call!(m, C_InitToken(h, null(), 8, null())),
            call!(m, C_InitPIN(h, null(), 8)),
            call!(m, C_SetPIN(h, null(), 8, null(), 8)),
            call!(
                m,
                C_OpenSession(h, CKF_SERIAL_SESSION, null(), None, null())
            ),
            call!(m, C_GetSessionInfo(h, null())),
            call!(m, C_GetOperationState(h, null(), null())),
            call!(m, C_Login(h, CKU_CONTEXT_SPECIFIC, null(), 8)),
            call!(m, C_CreateObject(h, null(), 1, null())),
            call!(m, C_CopyObject(h, 0, null(), 1, null())),
            call!(m, C_DestroyObject(h, 0)),
            call!(m, C_GetObjectSize(h, 0, null())),
            call!(m, C_GetAttributeValue(h, 0, null(), 1)),
            call!(m, C_SetAttributeValue(h, 0, null(), 1)),
            call!(m, C_FindObjectsInit(h, null(), 1)),
            call!(m, C_FindObjects(h, null(), 1, null())),
            call!(m, C_FindObjectsFinal(h)),
            call!(m, C_EncryptInit(h, null(), 0)),
            call!(m, C_Encrypt(h, null(), 1, null(), null())),
            call!(m, C_EncryptUpdate(h, null(), 1, null(), null())),
            call!(m, C_EncryptFinal(h, null(), null())),
            call!(m, C_DecryptInit(h, null(), 0)),
            call!(m, C_Decrypt(h, null(), 1, null(), null())),
            call!(m, C_DecryptUpdate(h, null(), 1, null(), null())),
            call!(m, C_DecryptFinal(h, null(), null())),
            call!(m, C_DigestInit(h, null())),
            call!(m, C_Digest(h, null(), 1, null(), null())),
            call!(m, C_DigestUpdate(h, null(), 1)),
            call!(m, C_DigestKey(h, 0)),
            call!(m, C_DigestFinal(h, null(), null())),
            call!(m, C_SignInit(h, null(), 0)),
            call!(m, C_Sign(h, null(), 1, null(), null())),
            call!(m, C_SignUpdate(h, null(), 1)),
            call!(m, C_SignFinal(h, null(), null())),
            call!(m, C_VerifyInit(h, null(), 0)),
            call!(m, C_Verify(h, null(), 1, null(), 1)),
            call!(m, C_VerifyUpdate(h, null(), 1)),
            call!(m, C_VerifyFinal(h, null(), 1)),
            call!(
                m,
                C_GenerateKeyPair(h, null(), null(), 1, null(), 1, null(), null())
            ),
            call!(m, C_DeriveKey(h, null(), 0, null(), 1, null())),
            call!(m, C_SeedRandom(h, null(), 1)),
            call!(m, C_GenerateRandom(h, null(), 1)),
            call!(m, C_WaitForSlotEvent(CKF_DONT_BLOCK, null(), null())),
        ]
    }};
}

#[test]
fn every_function_refuses_null_pointers_and_bad_handles() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = Module::load(&paths::module());
        for result in with_nulls!(&module, 0) {
            fails(result, CKR_CRYPTOKI_NOT_INITIALIZED);
        }
        module.initialize().unwrap();
        let session = module.user();
        for handle in [0, 1, session.handle, session.handle + 256, CK_ULONG::MAX] {
            for (index, result) in with_nulls!(&module, handle).into_iter().enumerate() {
                assert!(
                    result.is_err_and(|rv| rv != Rv(CKR_GENERAL_ERROR)),
                    "call {index}: {result:?}"
                );
            }
        }
        fails(call!(module, C_GetFunctionList(null())), CKR_ARGUMENTS_BAD);
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn a_null_pointer_in_a_running_operation_ends_it() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let (handle, mut len) = (session.handle, 0);
        for bad in 0..3 {
            session
                .init(Family::Sign, CKM_SHA256_RSA_PKCS, session.key(0x9A))
                .unwrap();
            let result = match bad {
                0 => call!(module, C_Sign(handle, null(), 5, null(), &mut len)),
                1 => call!(module, C_SignUpdate(handle, null(), 5)),
                _ => call!(module, C_SignFinal(handle, null(), null())),
            };
            fails(result, CKR_ARGUMENTS_BAD);
            fails(
                session.finish(Family::Sign, None),
                CKR_OPERATION_NOT_INITIALIZED,
            );
        }
    });
}

#[test]
fn each_bad_handle_has_its_own_return_value() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let (session, closed) = (module.user(), module.session());
        closed.close().unwrap();
        fails(closed.state(), CKR_SESSION_HANDLE_INVALID);
        fails(module.slot_info(7), CKR_SLOT_ID_INVALID);
        fails(module.open(0, 0), CKR_SESSION_PARALLEL_NOT_SUPPORTED);
        fails(session.login(9, PIN), CKR_USER_TYPE_INVALID);
        let certificate = session.object(CKO_CERTIFICATE, 0x9A);
        for object in [0, 1, certificate + 60, CK_ULONG::MAX] {
            fails(session.get(object, CKA_CLASS), CKR_OBJECT_HANDLE_INVALID);
            fails(sign(session, object), CKR_KEY_HANDLE_INVALID);
        }
        fails(sign(session, certificate), CKR_KEY_HANDLE_INVALID);
        fails(
            sign(session, session.object(CKO_PUBLIC_KEY, 0x9A)),
            CKR_KEY_FUNCTION_NOT_PERMITTED,
        );
    });
}

#[test]
fn initialize_checks_its_arguments() {
    extern "C" fn create(_: *mut *mut std::ffi::c_void) -> CK_RV {
        CKR_OK
    }
    extern "C" fn other(_: *mut std::ffi::c_void) -> CK_RV {
        CKR_OK
    }
    isolated(|_| {
        let module = Module::load(&paths::module());
        let with = |mut arguments: CK_C_INITIALIZE_ARGS| {
            call!(module, C_Initialize((&raw mut arguments).cast()))
        };
        let none = CK_C_INITIALIZE_ARGS::default();
        let some = CK_C_INITIALIZE_ARGS {
            CreateMutex: Some(create),
            ..none
        };
        let all = CK_C_INITIALIZE_ARGS {
            DestroyMutex: Some(other),
            LockMutex: Some(other),
            UnlockMutex: Some(other),
            ..some
        };
        fails(
            with(CK_C_INITIALIZE_ARGS {
                pReserved: std::ptr::dangling_mut(),
                ..none
            }),
            CKR_ARGUMENTS_BAD,
        );
        fails(with(some), CKR_ARGUMENTS_BAD);
        fails(with(all), CKR_CANT_LOCK);
        let flags = CKF_OS_LOCKING_OK | CKF_LIBRARY_CANT_CREATE_OS_THREADS;
        with(CK_C_INITIALIZE_ARGS { flags, ..all }).unwrap();
        fails(with(none), CKR_CRYPTOKI_ALREADY_INITIALIZED);
        module.finalize().unwrap();
        fails(module.finalize(), CKR_CRYPTOKI_NOT_INITIALIZED);
    });
}
