//! The three interfaces, and what a PIV card cannot do.

#![allow(unsafe_code)]

use std::ptr::null_mut;

use pkcs11_tests::client::check;

use crate::common::*;

struct Newest {
    functions: CK_FUNCTION_LIST_3_2,
}

fn interface(
    module: &Module,
    name: Option<&std::ffi::CStr>,
    version: Option<(u8, u8)>,
    flags: CK_FLAGS,
) -> Result<CK_INTERFACE> {
    let mut version = version.map(|(major, minor)| CK_VERSION { major, minor });
    let mut found = null_mut();
    // SAFETY: the symbol has the specification's type, and the pointers are null or valid.
    unsafe {
        let get = module
            .library
            .get::<CK_C_GetInterface>(b"C_GetInterface")
            .unwrap()
            .unwrap();
        let name = name.map_or(null_mut(), |name| name.as_ptr().cast_mut().cast());
        check(get(
            name,
            version.as_mut().map_or(null_mut(), |v| v),
            &mut found,
            flags,
        ))
        .map(|()| *found)
    }
}

fn newest(module: &Module) -> Newest {
    // SAFETY: the list of version 3.2 has this type.
    Newest {
        functions: unsafe {
            *interface(module, None, Some((3, 2)), 0)
                .unwrap()
                .pFunctionList
                .cast()
        },
    }
}

#[test]
fn each_version_has_a_full_list_and_reports_itself() {
    isolated(|rig| {
        let module = rig.module();
        let sizes = [
            size_of::<CK_FUNCTION_LIST_3_2>(),
            size_of::<CK_FUNCTION_LIST_3_0>(),
            size_of::<CK_FUNCTION_LIST>(),
        ];
        let (mut listed, mut count) = ([CK_INTERFACE::default(); 3], 2);
        fails(
            call!(
                newest(&module),
                C_GetInterfaceList(listed.as_mut_ptr(), &mut count)
            ),
            CKR_BUFFER_TOO_SMALL,
        );
        call!(
            newest(&module),
            C_GetInterfaceList(listed.as_mut_ptr(), &mut count)
        )
        .unwrap();

        for ((version, size), listed) in
            [(3, 2), (3, 0), (2, 40)].into_iter().zip(sizes).zip(listed)
        {
            let list = interface(&module, Some(c"PKCS 11"), Some(version), 0)
                .unwrap()
                .pFunctionList;
            assert_eq!(list, listed.pFunctionList);
            let mut info = CK_INFO::default();
            // SAFETY: a list is its version and then pointers, and starts like that of 2.40.
            let words = unsafe {
                check((*list.cast::<CK_FUNCTION_LIST>()).C_GetInfo.unwrap()(
                    &mut info,
                ))
                .unwrap();
                std::slice::from_raw_parts(list.cast::<usize>(), size / size_of::<usize>())
            };
            assert!(!words[1..].contains(&0));
            assert_eq!(
                (info.cryptokiVersion.major, info.cryptokiVersion.minor),
                version
            );
        }
        assert_eq!(
            interface(&module, None, None, 0).unwrap().pFunctionList,
            listed[0].pFunctionList
        );
        fails(
            interface(&module, Some(c"Vendor NSS"), None, 0),
            CKR_ARGUMENTS_BAD,
        );
        fails(interface(&module, None, Some((3, 1)), 0), CKR_ARGUMENTS_BAD);
        fails(
            interface(&module, None, None, CKF_INTERFACE_FORK_SAFE),
            CKR_ARGUMENTS_BAD,
        );
    });
}

#[test]
fn login_user_and_session_cancel() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let (session, new) = (module.session(), newest(&module));
        call!(
            new,
            C_LoginUser(
                session.handle,
                CKU_USER,
                PIN.as_ptr().cast_mut(),
                6,
                null_mut(),
                0
            )
        )
        .unwrap();
        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9A))
            .unwrap();
        session.init(Family::Digest, CKM_SHA256, 0).unwrap();
        session.find_init(&[]).unwrap();

        call!(
            new,
            C_SessionCancel(session.handle, CKF_SIGN | CKF_FIND_OBJECTS)
        )
        .unwrap();
        fails(session.find_final(), CKR_OPERATION_NOT_INITIALIZED);
        assert_eq!(session.finish(Family::Digest, None).unwrap().len(), 32);
        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9A))
            .unwrap();
        call!(module, C_SignInit(session.handle, null_mut(), 0)).unwrap();
        fails(
            session.finish(Family::Sign, None),
            CKR_OPERATION_NOT_INITIALIZED,
        );
        assert_eq!(card.wire().card.key_operations(), 0);
    });
}

#[test]
fn what_a_card_cannot_do_has_its_own_return_value() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let (session, new) = (module.user(), newest(&module));
        let (handle, key, mut out) = (session.handle, session.key(0x9A), 0);
        fails(
            call!(new, C_GetFunctionStatus(handle)),
            CKR_FUNCTION_NOT_PARALLEL,
        );
        fails(
            call!(new, C_SeedRandom(handle, [0].as_mut_ptr(), 1)),
            CKR_RANDOM_SEED_NOT_SUPPORTED,
        );
        fails(
            call!(new, C_GetOperationState(handle, null_mut(), &mut out)),
            CKR_FUNCTION_NOT_SUPPORTED,
        );
        fails(
            call!(new, C_MessageSignFinal(handle)),
            CKR_FUNCTION_NOT_SUPPORTED,
        );
        fails(
            call!(new, C_CopyObject(handle, key, null_mut(), 0, &mut out)),
            CKR_ACTION_PROHIBITED,
        );
        fails(
            call!(new, C_SetAttributeValue(handle, key, null_mut(), 0)),
            CKR_ACTION_PROHIBITED,
        );
        fails(session.destroy(key), CKR_USER_NOT_LOGGED_IN);
        fails(
            session.sign(CKM_AES_CMAC, key, MESSAGE),
            CKR_MECHANISM_INVALID,
        );

        let mut random = [[0; 5000]; 2];
        let sent = apdus(&card, || {
            for buffer in &mut random {
                call!(new, C_GenerateRandom(handle, buffer.as_mut_ptr(), 5000)).unwrap();
            }
        });
        assert!(sent == 0 && random[0][4980..] != random[1][4980..]);
    });
}
