use std::ffi::{CStr, c_void};
use std::fs::{self, File, OpenOptions};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;
use std::{io, mem};

use memmap2::MmapMut;
use windows_sys::Win32::Foundation::{CloseHandle, LocalFree};
use windows_sys::Win32::Security::Authorization::{GetSecurityInfo, SE_FILE_OBJECT};
use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::{FILE_ALL_ACCESS, FILE_FLAG_OPEN_REPARSE_POINT};
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
use windows_sys::Win32::System::Memory::VirtualLock;
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};
use windows_sys::w;

#[derive(Clone)]
pub struct User {
    account: Sid,
    /// Who owns the files that this process makes: Administrators, if it is elevated.
    owner: Sid,
}

/// A valid security identifier, in a buffer of SECURITY_MAX_SID_SIZE.
#[derive(Clone)]
struct Sid([u32; 17]);

impl User {
    pub fn current() -> Option<Self> {
        Some(Self {
            account: Sid::of_process(TokenUser)?,
            owner: Sid::of_process(TokenOwner)?,
        })
    }

    pub fn owns(&self, file: &File) -> bool {
        let (mut owner, mut descriptor) = (null_mut(), null_mut());
        // SAFETY: the handle is open. On success `owner` is null or points into `descriptor`,
        // which is ours to free, and is freed after its last use.
        unsafe {
            let error = GetSecurityInfo(
                file.as_raw_handle(),
                SE_FILE_OBJECT,
                OWNER_SECURITY_INFORMATION,
                &mut owner,
                null_mut(),
                null_mut(),
                null_mut(),
                &mut descriptor,
            );
            let is_owner =
                |sid: &Sid| error == 0 && !owner.is_null() && EqualSid(owner, sid.raw()) != 0;
            let is_ours = is_owner(&self.account) || is_owner(&self.owner);
            LocalFree(descriptor);
            is_ours
        }
    }

    /// Each account has its own LOCALAPPDATA, even under `runas`.
    pub fn may_fill(&self, _: &Path) -> bool {
        true
    }
}

impl Sid {
    fn of_process(class: TOKEN_INFORMATION_CLASS) -> Option<Self> {
        let (mut token, mut len) = (null_mut(), 0);
        let (mut answer, mut sid) = ([null_mut::<c_void>(); 32], Self([0; 17]));
        // SAFETY: each buffer goes with its true size, and `answer` is aligned for the pointer to
        // a SID with which TOKEN_USER and TOKEN_OWNER both begin. The token is closed once.
        unsafe {
            if OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token) == 0 {
                return None;
            }
            let told = GetTokenInformation(
                token,
                class,
                answer.as_mut_ptr().cast(),
                size_of_val(&answer) as u32,
                &mut len,
            );
            CloseHandle(token);
            let [found, ..] = answer;
            (told != 0 && CopySid(size_of::<Self>() as u32, sid.0.as_mut_ptr().cast(), found) != 0)
                .then_some(sid)
        }
    }

    fn raw(&self) -> PSID {
        self.0.as_ptr().cast_mut().cast()
    }
}

/// Whether this is Unix's superuser.
pub fn is_root() -> bool {
    false
}

pub fn has_borrowed_rights() -> bool {
    false
}

/// Opens a file, which is for its owner alone if it is new.
pub fn create_private_file(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    if !path.exists() {
        // Nobody can open it while it still has its folder's access list.
        let _alone = options.clone().share_mode(0).open(path)?;
        admit_only_user(path, 0);
        options.create_new(false);
    }
    options.open(path)
}

/// Makes a folder, for its owner alone, and its missing parents.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        fs::create_dir_all(path)?;
        admit_only_user(path, SUB_CONTAINERS_AND_OBJECTS_INHERIT);
    }
    Ok(())
}

/// Never through a link.
pub fn open_cached(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .custom_flags(FILE_FLAG_OPEN_REPARSE_POINT)
        .open(path)
}

pub fn shield(page: &MmapMut) -> io::Result<()> {
    let start = page.as_ptr().cast::<c_void>();
    // SAFETY: the range is mapped, neither call touches its contents, and the type is werapi.h's.
    unsafe {
        if let Some(exclude) = since_windows_10(c"WerRegisterExcludedMemoryBlock") {
            mem::transmute::<Function, unsafe extern "system" fn(*const c_void, u32) -> i32>(
                exclude,
            )(start, page.len() as u32);
        }
        match VirtualLock(start, page.len()) {
            0 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

/// Error reporting has room for only so many excluded blocks.
pub fn unshield(page: &MmapMut) {
    if let Some(include) = since_windows_10(c"WerUnregisterExcludedMemoryBlock") {
        // SAFETY: the type is werapi.h's, and the address is only compared.
        unsafe {
            mem::transmute::<Function, unsafe extern "system" fn(*const c_void) -> i32>(include)(
                page.as_ptr().cast(),
            )
        };
    }
}

const DESCRIPTOR_REVISION: u32 = 1;

type Function = unsafe extern "system" fn() -> isize;

/// Looked up by name, so that the library still loads where it is missing.
fn since_windows_10(name: &CStr) -> Option<Function> {
    // SAFETY: both names end in a zero, and kernel32 is never unloaded.
    unsafe { GetProcAddress(GetModuleHandleW(w!("kernel32.dll")), name.as_ptr().cast()) }
}

/// Replaces the inherited access list. A FAT volume has none, and there this does nothing.
fn admit_only_user(path: &Path, inheritance: ACE_FLAGS) {
    let Some(account) = Sid::of_process(TokenUser) else {
        return;
    };
    let name: Vec<u16> = path.as_os_str().encode_wide().chain([0]).collect();
    let mut buffer = [0u32; 32];
    let (size, list) = (
        size_of_val(&buffer) as u32,
        buffer.as_mut_ptr().cast::<ACL>(),
    );
    let mut descriptor = SECURITY_DESCRIPTOR::default();
    let descriptor = (&raw mut descriptor).cast();
    // SAFETY: `list` has `size` aligned bytes and outlives the descriptor's use, the SID is valid,
    // and the name ends in a zero.
    let is_set = unsafe {
        InitializeAcl(list, size, ACL_REVISION) != 0
            && AddAccessAllowedAceEx(
                list,
                ACL_REVISION,
                inheritance,
                FILE_ALL_ACCESS,
                account.raw(),
            ) != 0
            && InitializeSecurityDescriptor(descriptor, DESCRIPTOR_REVISION) != 0
            && SetSecurityDescriptorDacl(descriptor, 1, list, 0) != 0
            && SetSecurityDescriptorControl(descriptor, SE_DACL_PROTECTED, SE_DACL_PROTECTED) != 0
            && SetFileSecurityW(name.as_ptr(), DACL_SECURITY_INFORMATION, descriptor) != 0
    };
    if !is_set {
        log::warn!("{} keeps the access rights of its folder", path.display());
    }
}
