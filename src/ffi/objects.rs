//! Objects (PKCS#11 3.2, section 5.7).

use cryptoki_sys::*;

use super::memory::{self, Out};

use super::process::{call, call_quickly};
use crate::error::{Result, ensure};
use crate::object::Value;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_FindObjectsInit(
    session: CK_SESSION_HANDLE,
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
) -> CK_RV {
    call_quickly("C_FindObjectsInit", |module| {
        // SAFETY: the caller's contract.
        let template = unsafe { memory::template(template, count) };
        module.with_session_unpolled(session, |call| call.start_search(&template?))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_FindObjects(
    session: CK_SESSION_HANDLE,
    objects: *mut CK_OBJECT_HANDLE,
    max: CK_ULONG,
    count: *mut CK_ULONG,
) -> CK_RV {
    call_quickly("C_FindObjects", |module| {
        module.with_session_unpolled(session, |call| {
            // SAFETY: the caller's contract.
            let count = unsafe { Out::new(count) }?;
            ensure(!objects.is_null(), CKR_ARGUMENTS_BAD)?;
            let found = call.continue_search(max as usize)?;
            // SAFETY: the caller's contract gives room for `max` handles, and there are no more.
            unsafe { memory::write(objects, &found) };
            count.set(found.len() as CK_ULONG);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_FindObjectsFinal(session: CK_SESSION_HANDLE) -> CK_RV {
    call_quickly("C_FindObjectsFinal", |module| {
        module.with_session_unpolled(session, |call| call.end_search())
    })
}

/// Fills every attribute that it can, marks the others, and returns the first one's reason.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetAttributeValue(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
) -> CK_RV {
    call_quickly("C_GetAttributeValue", |module| {
        module.with_session_unpolled(session, |call| {
            // SAFETY: the caller's contract.
            let asked = unsafe { memory::attributes(template, count) }?;
            let wants_value = asked.iter().any(|attribute| attribute.type_ == CKA_VALUE);
            let (known, from_card) = call.attributes(object, wants_value)?;
            let mut outcome = Ok(());
            for (index, mut attribute) in asked.into_iter().enumerate() {
                let value = match known.get(attribute.type_) {
                    Some(Value::OnCard) => from_card.as_ref(),
                    value => value,
                };
                // SAFETY: the caller's contract.
                let len = unsafe { fill(attribute, value) };
                attribute.ulValueLen = *len.as_ref().unwrap_or(&CK_UNAVAILABLE_INFORMATION);
                // SAFETY: the caller's contract, and `index` is below `count`.
                unsafe { template.add(index).write_unaligned(attribute) };
                outcome = outcome.and(len.map(drop));
            }
            outcome
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetObjectSize(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
    size: *mut CK_ULONG,
) -> CK_RV {
    call_quickly("C_GetObjectSize", |module| {
        let known = module.with_session_unpolled(session, |call| call.object_size(object))?;
        // SAFETY: the caller's contract.
        unsafe { Out::new(size) }?.set(known);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_SetAttributeValue(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
    _template: *mut CK_ATTRIBUTE,
    _count: CK_ULONG,
) -> CK_RV {
    call("C_SetAttributeValue", |module| {
        module.with_session(session, |call| call.refuse_change(object))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_CopyObject(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
    _template: *mut CK_ATTRIBUTE,
    _count: CK_ULONG,
    _copy: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_CopyObject", |module| {
        module.with_session(session, |call| call.refuse_change(object))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_CreateObject(
    session: CK_SESSION_HANDLE,
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
    object: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_CreateObject", |module| {
        module.with_session(session, |call| {
            // SAFETY: the caller's contract.
            let (template, object) =
                unsafe { (memory::template(template, count)?, Out::new(object)?) };
            object.set(call.create(&template)?);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_DestroyObject(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_DestroyObject", |module| {
        module.with_session(session, |call| call.destroy(object))
    })
}

/// Copies `value` to where `attribute` points, if anywhere, and returns its length.
///
/// # Safety
/// `attribute.pValue` is null, or valid for writes of `attribute.ulValueLen` bytes.
unsafe fn fill(attribute: CK_ATTRIBUTE, value: Option<&Value>) -> Result<CK_ULONG> {
    let Value::Known(value) = value.ok_or(CKR_ATTRIBUTE_TYPE_INVALID)? else {
        return Err(CKR_ATTRIBUTE_SENSITIVE.into());
    };
    if !attribute.pValue.is_null() {
        ensure(
            value.len() <= attribute.ulValueLen as usize,
            CKR_BUFFER_TOO_SMALL,
        )?;
        // SAFETY: promised by the caller, and the value fits.
        unsafe { memory::write(attribute.pValue.cast(), value) };
    }
    Ok(value.len() as CK_ULONG)
}
