use piv_core::Observer;
use piv_core::settings::{OffCardFiles, Settings};

use crate::cache::Cache;
use crate::os;

/// What the settings and the environment decide.
pub struct Config {
    /// The settings.
    pub settings: Settings,
    /// Whether a token is asked with Yubico's commands too. It is on at first.
    pub vendor_commands: bool,
    /// Is called just before a token is known to wait for a touch. At first it writes to the log.
    pub announce_touch: fn(),
    /// Is called just before the reader's pad waits for what is named. At first it writes to the log.
    pub announce_pad: fn(&str),
    /// Is told of every APDU.
    pub observer: Option<Observer>,
    pub(crate) cache: Option<Cache>,
    pub(crate) off_card_files: Option<OffCardFiles>,
}

impl Config {
    /// The settings that the PKCS#11 module and pivctl use. Mistakes in them go to the log.
    pub fn load() -> Self {
        let (settings, mistakes) = Settings::load(os::environment());
        for mistake in mistakes {
            log::error!("{mistake}");
        }
        Self::new(settings)
    }

    /// These settings, with the user's cache and off-card files.
    pub fn new(settings: Settings) -> Self {
        let environment = os::environment();
        let cache_folder = environment.cache_folder().filter(|_| settings.cache);
        Self {
            cache: cache_folder.and_then(|folder| Some(Cache::new(folder, os::User::current()?))),
            off_card_files: OffCardFiles::of(environment),
            settings,
            vendor_commands: true,
            announce_touch: || log::info!("the token waits for a touch"),
            announce_pad: |what| log::info!("the reader's pad waits for {what}"),
            observer: None,
        }
    }
}
