//! Why pcscd cannot be reached, where libpcsclite's own error would mislead.

use piv_core::Error;

/// A pcscd that runs and lets this user in, and yet will not serve our library, speaks another
/// protocol. The library reports that as a stopped service or as a denial, by its version.
pub fn explain(error: Error) -> Error {
    match error {
        Error::NoService | Error::AccessDenied | Error::Reader(_) if greets_us() => {
            Error::ServiceMismatch
        }
        error => error,
    }
}

/// Sends the first message of pcsc-lite's protocol, which every version answers with its own
/// number. A pcscd that polkit has told to refuse us hangs up instead.
#[cfg(target_os = "linux")]
fn greets_us() -> bool {
    use std::io::{Read, Write};
    const CMD_VERSION: u32 = 0x11;
    // The body's size and the command; then the body: version 4.4, and room for a result.
    let request = [12, CMD_VERSION, 4, 4, 0].map(u32::to_ne_bytes).concat();
    let path = std::env::var_os("PCSCLITE_CSOCK_NAME").unwrap_or("/run/pcscd/pcscd.comm".into());
    let greet = || {
        let mut socket = std::os::unix::net::UnixStream::connect(path)?;
        socket.set_read_timeout(Some(std::time::Duration::from_secs(5)))?;
        socket.write_all(&request)?;
        socket.read_exact(&mut [0; 12])
    };
    greet().is_ok()
}

#[cfg(not(target_os = "linux"))]
fn greets_us() -> bool {
    false
}
