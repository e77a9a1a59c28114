//! A PKCS#11 client that hides nothing. The `cryptoki` crate cannot make the mistakes that the
//! tests and the comparison must make: short buffers, stale handles, calls out of order.

mod session;

pub use session::{Family, Session};

use std::fmt;
use std::path::Path;
use std::ptr::null_mut;

use cryptoki_sys::*;

/// A loaded module. Dropping it finalizes and unloads it.
pub struct Module {
    pub functions: CK_FUNCTION_LIST,
    pub library: libloading::Library,
}

/// A return value other than CKR_OK.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rv(pub CK_RV);

pub type Result<T> = std::result::Result<T, Rv>;

/// Calls a function of a module. The arguments must be what PKCS#11 asks for, or null.
#[macro_export]
macro_rules! call {
    ($module:expr, $function:ident($($argument:expr),*)) => {{
        let function = $module.functions.$function.unwrap();
        // SAFETY: the macro's user passes pointers that are null or valid for their lengths.
        #[allow(unsafe_code, clippy::macro_metavars_in_unsafe)]
        let rv = unsafe { function($($argument),*) };
        $crate::client::check(rv)
    }};
}

#[doc(hidden)]
pub fn check(rv: CK_RV) -> Result<()> {
    if rv == CKR_OK { Ok(()) } else { Err(Rv(rv)) }
}

impl Module {
    /// Loads a module and calls C_Initialize.
    pub fn start(path: &Path) -> Self {
        let module = Self::load(path);
        module.initialize().unwrap();
        module
    }

    pub fn load(path: &Path) -> Self {
        type GetList = unsafe extern "C" fn(*mut *mut CK_FUNCTION_LIST) -> CK_RV;
        // SAFETY: the library is a PKCS#11 module, so that symbol has that type and gives a list.
        unsafe {
            let library = libloading::Library::new(path).unwrap();
            let mut list = null_mut();
            check(library.get::<GetList>(b"C_GetFunctionList").unwrap()(
                &mut list,
            ))
            .unwrap();
            Self {
                functions: *list,
                library,
            }
        }
    }

    pub fn initialize(&self) -> Result<()> {
        let mut arguments = CK_C_INITIALIZE_ARGS {
            flags: CKF_OS_LOCKING_OK,
            ..Default::default()
        };
        call!(self, C_Initialize((&raw mut arguments).cast()))
    }

    pub fn finalize(&self) -> Result<()> {
        call!(self, C_Finalize(null_mut()))
    }

    pub fn slots(&self, with_token: bool) -> Vec<CK_SLOT_ID> {
        let (mut slots, mut count) = (vec![0; 64], 0);
        call!(
            self,
            C_GetSlotList(with_token.into(), null_mut(), &mut count)
        )
        .unwrap();
        call!(
            self,
            C_GetSlotList(with_token.into(), slots.as_mut_ptr(), &mut count)
        )
        .unwrap();
        slots[..count as usize].into()
    }

    pub fn slot_info(&self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
        let mut info = CK_SLOT_INFO::default();
        call!(self, C_GetSlotInfo(slot, &mut info)).map(|()| info)
    }

    pub fn token_info(&self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
        let mut info = CK_TOKEN_INFO::default();
        call!(self, C_GetTokenInfo(slot, &mut info)).map(|()| info)
    }

    pub fn mechanisms(&self, slot: CK_SLOT_ID) -> Vec<CK_MECHANISM_TYPE> {
        let (mut list, mut count) = (vec![0; 512], 512);
        call!(
            self,
            C_GetMechanismList(slot, list.as_mut_ptr(), &mut count)
        )
        .unwrap();
        list[..count as usize].into()
    }

    pub fn wait(&self, flags: CK_FLAGS) -> Result<CK_SLOT_ID> {
        let mut slot = 0;
        call!(self, C_WaitForSlotEvent(flags, &mut slot, null_mut())).map(|()| slot)
    }

    pub fn open(&self, slot: CK_SLOT_ID, flags: CK_FLAGS) -> Result<Session<'_>> {
        let mut handle = 0;
        call!(
            self,
            C_OpenSession(slot, flags, null_mut(), None, &mut handle)
        )?;
        Ok(Session {
            module: self,
            handle,
        })
    }

    /// A read-write session with the first token.
    pub fn session(&self) -> Session<'_> {
        self.open(self.slots(true)[0], CKF_SERIAL_SESSION | CKF_RW_SESSION)
            .unwrap()
    }

    /// A session with the first token, logged in with the usual PIN.
    pub fn user(&self) -> Session<'_> {
        let session = self.session();
        session.login(CKU_USER, crate::cards::PIN).unwrap();
        session
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        let _ = self.finalize();
    }
}

impl fmt::Debug for Rv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CKR {:#X}", self.0)
    }
}

/// A fixed-width field without its padding.
pub fn text(field: &[u8]) -> &str {
    std::str::from_utf8(field).unwrap().trim_end()
}
