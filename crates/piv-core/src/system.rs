//! What differs between operating systems. All are compiled everywhere, so that none can rot.

// The folders are for the settings alone.
#![cfg_attr(not(feature = "settings"), allow(dead_code))]

mod linux;
mod macos;
mod windows;

pub const THIS: System = if cfg!(windows) {
    windows::SYSTEM
} else if cfg!(target_vendor = "apple") {
    macos::SYSTEM
} else {
    linux::SYSTEM
};

pub struct System {
    /// The administrator's settings file.
    pub system_settings: Place,
    /// Of several places, the first that is known counts.
    pub settings: &'static [Place],
    pub cache: &'static [Place],
    pub data: &'static [Place],
    /// Whether PC/SC counts a reader's insertions. If not, only a handle learns of a quick swap.
    pub counts_insertions: bool,
    pub no_service: &'static str,
    pub access_denied: &'static str,
}

pub enum Place {
    Fixed(&'static str),
    /// An environment variable that names a folder, and a path within that.
    Under(&'static str, &'static str),
}
