//! The function lists of PKCS#11 2.40, 3.0 and 3.2. Each extends the one before.

use std::ffi::{CStr, c_void};

use cryptoki_sys::*;

use super::{crypto::*, general::*, keys::*, objects::*, sessions::*, slots::*, unsupported::*};

pub const INTERFACE_NAME: &CStr = c"PKCS 11";

pub struct Interface {
    pub version: (u8, u8),
    pub raw: CK_INTERFACE,
}

// SAFETY: its pointers lead to statics that nothing writes.
unsafe impl Sync for Interface {}

/// The first is the default.
pub static INTERFACES: [Interface; 3] = [
    interface((3, 2), (&raw const V3_2).cast()),
    interface((3, 0), (&raw const V3_0).cast()),
    interface((2, 40), (&raw const V2_40).cast()),
];

macro_rules! list {
    ($type:ident $major:literal $minor:literal: $($name:ident)*) => {
        $type {
            version: CK_VERSION { major: $major, minor: $minor },
            C_GetInfo: Some(get_info::<$major, $minor>),
            $($name: Some($name),)*
        }
    };
}

macro_rules! since_2_40 {
    ($($rest:tt)*) => {
        list!($($rest)*
            C_Initialize C_Finalize C_GetFunctionList C_GetSlotList C_GetSlotInfo C_GetTokenInfo
            C_GetMechanismList C_GetMechanismInfo C_InitToken C_InitPIN C_SetPIN C_OpenSession
            C_CloseSession C_CloseAllSessions C_GetSessionInfo C_GetOperationState
            C_SetOperationState C_Login C_Logout C_CreateObject C_CopyObject C_DestroyObject
            C_GetObjectSize C_GetAttributeValue C_SetAttributeValue C_FindObjectsInit C_FindObjects
            C_FindObjectsFinal C_EncryptInit C_Encrypt C_EncryptUpdate C_EncryptFinal C_DecryptInit
            C_Decrypt C_DecryptUpdate C_DecryptFinal C_DigestInit C_Digest C_DigestUpdate
            C_DigestKey C_DigestFinal C_SignInit C_Sign C_SignUpdate C_SignFinal C_SignRecoverInit
            C_SignRecover C_VerifyInit C_Verify C_VerifyUpdate C_VerifyFinal C_VerifyRecoverInit
            C_VerifyRecover C_DigestEncryptUpdate C_DecryptDigestUpdate C_SignEncryptUpdate
            C_DecryptVerifyUpdate C_GenerateKey C_GenerateKeyPair C_WrapKey C_UnwrapKey C_DeriveKey
            C_SeedRandom C_GenerateRandom C_GetFunctionStatus C_CancelFunction C_WaitForSlotEvent
        )
    };
}

macro_rules! since_3_0 {
    ($($rest:tt)*) => {
        since_2_40!($($rest)*
            C_GetInterfaceList C_GetInterface C_LoginUser C_SessionCancel C_MessageEncryptInit
            C_EncryptMessage C_EncryptMessageBegin C_EncryptMessageNext C_MessageEncryptFinal
            C_MessageDecryptInit C_DecryptMessage C_DecryptMessageBegin C_DecryptMessageNext
            C_MessageDecryptFinal C_MessageSignInit C_SignMessage C_SignMessageBegin
            C_SignMessageNext C_MessageSignFinal C_MessageVerifyInit C_VerifyMessage
            C_VerifyMessageBegin C_VerifyMessageNext C_MessageVerifyFinal
        )
    };
}

pub static V2_40: CK_FUNCTION_LIST = since_2_40!(CK_FUNCTION_LIST 2 40:);
static V3_0: CK_FUNCTION_LIST_3_0 = since_3_0!(CK_FUNCTION_LIST_3_0 3 0:);
static V3_2: CK_FUNCTION_LIST_3_2 = since_3_0!(CK_FUNCTION_LIST_3_2 3 2:
    C_EncapsulateKey C_DecapsulateKey C_VerifySignatureInit C_VerifySignature
    C_VerifySignatureUpdate C_VerifySignatureFinal C_GetSessionValidationFlags C_AsyncComplete
    C_AsyncGetID C_AsyncJoin C_WrapKeyAuthenticated C_UnwrapKeyAuthenticated
);

const fn interface(version: (u8, u8), functions: *const c_void) -> Interface {
    Interface {
        version,
        raw: CK_INTERFACE {
            pInterfaceName: INTERFACE_NAME.as_ptr().cast_mut().cast(),
            pFunctionList: functions.cast_mut(),
            flags: 0,
        },
    }
}
