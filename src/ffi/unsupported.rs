//! The functions for what a PIV card cannot do.

use std::ffi::c_void;

use cryptoki_sys::*;

use super::process::call;
use crate::error::fail;

/// Declares entry points that return `$code` and touch none of their arguments.
macro_rules! refuse {
    ($code:ident: $($name:ident($($type:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($(_: $type),*) -> CK_RV {
            call(stringify!($name), |_| fail($code))
        }
    )*};
}

type Session = CK_SESSION_HANDLE;
type Object = CK_OBJECT_HANDLE;
type Mechanism = *mut CK_MECHANISM;
type Template = *mut CK_ATTRIBUTE;
type Data = *mut CK_BYTE;
type Len = CK_ULONG;

refuse! {
    CKR_FUNCTION_NOT_PARALLEL:
    C_GetFunctionStatus(Session);
    C_CancelFunction(Session);
}

refuse! {
    CKR_FUNCTION_NOT_SUPPORTED:
    C_InitToken(CK_SLOT_ID, Data, Len, Data);
    C_GetOperationState(Session, Data, *mut Len);
    C_SetOperationState(Session, Data, Len, Object, Object);
    C_SignRecoverInit(Session, Mechanism, Object);
    C_SignRecover(Session, Data, Len, Data, *mut Len);
    C_VerifyRecoverInit(Session, Mechanism, Object);
    C_VerifyRecover(Session, Data, Len, Data, *mut Len);
    C_DigestEncryptUpdate(Session, Data, Len, Data, *mut Len);
    C_DecryptDigestUpdate(Session, Data, Len, Data, *mut Len);
    C_SignEncryptUpdate(Session, Data, Len, Data, *mut Len);
    C_DecryptVerifyUpdate(Session, Data, Len, Data, *mut Len);
    C_GenerateKey(Session, Mechanism, Template, Len, *mut Object);
    C_MessageEncryptInit(Session, Mechanism, Object);
    C_EncryptMessage(Session, *mut c_void, Len, Data, Len, Data, Len, Data, *mut Len);
    C_EncryptMessageBegin(Session, *mut c_void, Len, Data, Len);
    C_EncryptMessageNext(Session, *mut c_void, Len, Data, Len, Data, *mut Len, CK_FLAGS);
    C_MessageEncryptFinal(Session);
    C_MessageDecryptInit(Session, Mechanism, Object);
    C_DecryptMessage(Session, *mut c_void, Len, Data, Len, Data, Len, Data, *mut Len);
    C_DecryptMessageBegin(Session, *mut c_void, Len, Data, Len);
    C_DecryptMessageNext(Session, *mut c_void, Len, Data, Len, Data, *mut Len, CK_FLAGS);
    C_MessageDecryptFinal(Session);
    C_MessageSignInit(Session, Mechanism, Object);
    C_SignMessage(Session, *mut c_void, Len, Data, Len, Data, *mut Len);
    C_SignMessageBegin(Session, *mut c_void, Len);
    C_SignMessageNext(Session, *mut c_void, Len, Data, Len, Data, *mut Len);
    C_MessageSignFinal(Session);
    C_MessageVerifyInit(Session, Mechanism, Object);
    C_VerifyMessage(Session, *mut c_void, Len, Data, Len, Data, Len);
    C_VerifyMessageBegin(Session, *mut c_void, Len);
    C_VerifyMessageNext(Session, *mut c_void, Len, Data, Len, Data, Len);
    C_MessageVerifyFinal(Session);
    C_EncapsulateKey(Session, Mechanism, Object, Template, Len, Data, *mut Len, *mut Object);
    C_DecapsulateKey(Session, Mechanism, Object, Template, Len, Data, Len, *mut Object);
    C_VerifySignatureInit(Session, Mechanism, Object, Data, Len);
    C_VerifySignature(Session, Data, Len);
    C_VerifySignatureUpdate(Session, Data, Len);
    C_VerifySignatureFinal(Session);
    C_GetSessionValidationFlags(Session, CK_SESSION_VALIDATION_FLAGS_TYPE, *mut CK_FLAGS);
    C_AsyncComplete(Session, Data, *mut CK_ASYNC_DATA);
    C_AsyncGetID(Session, Data, *mut Len);
    C_AsyncJoin(Session, Data, Len, Data, Len);
    C_WrapKeyAuthenticated(Session, Mechanism, Object, Object, Data, Len, Data, *mut Len);
    C_UnwrapKeyAuthenticated(Session, Mechanism, Object, Data, Len, Template, Len, Data, Len, *mut Object);
}
