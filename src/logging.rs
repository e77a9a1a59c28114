//! The log, which is off unless the environment asks for it.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::SystemTime;

use env_logger::{Builder, Logger, Target};
use piv_core::settings::Environment;

pub fn logger(environment: Environment) -> Option<Logger> {
    let filter = environment.variable("PIV_PKCS11_LOG");
    let path = environment.variable("PIV_PKCS11_LOG_FILE");
    let filter = filter.or_else(|| path.as_ref().map(|_| "info".into()))?;

    let mut builder = Builder::new();
    builder.parse_filters(&filter.to_string_lossy());
    builder.format(|out, record| {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        writeln!(
            out,
            "piv-pkcs11[{}] {:.3} {}: {}",
            std::process::id(),
            now.as_secs_f64(),
            record.level(),
            piv_core::text::escape(&record.args().to_string()),
        )
    });

    let open = |path: &Path| {
        piv_token::create_private_file(path, File::options().create(true).append(true))
    };
    // If the file cannot be opened the log goes to standard error, where that shows.
    if let Some(Ok(file)) = path.map(|path| open(path.as_ref())) {
        builder.target(Target::Pipe(Box::new(file)));
    }
    Some(builder.build())
}
