//! Slots and tokens (PKCS#11 3.2, section 5.5).

use std::ffi::c_void;

use cryptoki_sys::*;

use super::memory::{Buffer, Out};
use super::process::call;
use crate::error::ensure;
use crate::names::field;
use crate::slot::Slot;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetSlotList(
    with_token: CK_BBOOL,
    list: *mut CK_SLOT_ID,
    count: *mut CK_ULONG,
) -> CK_RV {
    call("C_GetSlotList", |module| {
        // SAFETY: the caller's contract.
        let list = unsafe { Buffer::new(list, count) }?;
        let readers = (0..).zip(module.readers());
        let wanted = readers.filter(|(_, (_, has_card))| with_token == CK_FALSE || *has_card);
        list.fill(&wanted.map(|(id, _)| id).collect::<Vec<_>>())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetSlotInfo(slot: CK_SLOT_ID, info: *mut CK_SLOT_INFO) -> CK_RV {
    call("C_GetSlotInfo", |module| {
        // SAFETY: the caller's contract.
        let info = unsafe { Out::new(info) }?;
        let (reader, has_card) = module.reader(slot)?;
        let present = if has_card { CKF_TOKEN_PRESENT } else { 0 };
        info.set(CK_SLOT_INFO {
            slotDescription: field(&reader.name),
            manufacturerID: field(""),
            flags: CKF_REMOVABLE_DEVICE | CKF_HW_SLOT | present,
            ..CK_SLOT_INFO::default()
        });
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetTokenInfo(slot: CK_SLOT_ID, info: *mut CK_TOKEN_INFO) -> CK_RV {
    call("C_GetTokenInfo", |module| {
        // SAFETY: the caller's contract.
        let info = unsafe { Out::new(info) }?;
        info.set(module.with_slot(slot, |slot, config| slot.token_info(config))?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_WaitForSlotEvent(
    flags: CK_FLAGS,
    slot: *mut CK_SLOT_ID,
    reserved: *mut c_void,
) -> CK_RV {
    if flags & CKF_DONT_BLOCK == 0 {
        super::host::stay_loaded();
    }
    call("C_WaitForSlotEvent", |module| {
        // SAFETY: the caller's contract.
        let slot = unsafe { Out::new(slot) }?;
        ensure(reserved.is_null(), CKR_ARGUMENTS_BAD)?;
        slot.set(module.wait_for_event(flags & CKF_DONT_BLOCK == 0)?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetMechanismList(
    slot: CK_SLOT_ID,
    list: *mut CK_MECHANISM_TYPE,
    count: *mut CK_ULONG,
) -> CK_RV {
    call("C_GetMechanismList", |module| {
        // SAFETY: the caller's contract.
        let list = unsafe { Buffer::new(list, count) }?;
        let offered = module.with_slot(slot, Slot::mechanisms)?;
        list.fill(
            &offered
                .iter()
                .map(|mechanism| mechanism.id)
                .collect::<Vec<_>>(),
        )
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetMechanismInfo(
    slot: CK_SLOT_ID,
    mechanism: CK_MECHANISM_TYPE,
    info: *mut CK_MECHANISM_INFO,
) -> CK_RV {
    call("C_GetMechanismInfo", |module| {
        // SAFETY: the caller's contract.
        let info = unsafe { Out::new(info) }?;
        let offered = module.with_slot(slot, Slot::mechanisms)?;
        let found = offered.iter().find(|offered| offered.id == mechanism);
        info.set(found.ok_or(CKR_MECHANISM_INVALID)?.info());
        Ok(())
    })
}
