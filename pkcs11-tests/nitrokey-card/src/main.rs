//! Nitrokey's PIV application behind standard input and output: a line of hexadecimal for each
//! APDU and for each answer. An empty line is a reset, and is answered with an empty line.

#![forbid(unsafe_code)]

use std::io::{BufRead, stdin};

use iso7816::command::CommandView;
use piv_authenticator::{Authenticator, Client, Options};
use trussed::backend::BackendId;
use trussed::virt::{self, StoreConfig};
use trussed_auth_backend::{AuthBackend, FilesystemLayout};
use trussed_core::types::Location;

enum Backend {
    Staging,
    Auth,
    Rsa,
}

#[derive(trussed_derive::ExtensionId)]
enum Extension {
    Auth = 0,
    Chunked = 1,
    Hpke = 2,
    Wrap = 3,
}

#[derive(trussed_derive::ExtensionDispatch)]
#[dispatch(backend_id = "Backend", extension_id = "Extension")]
#[extensions(
    Auth = "trussed_auth::AuthExtension",
    Chunked = "trussed_chunked::ChunkedExtension",
    Hpke = "trussed_hpke::HpkeExtension",
    Wrap = "trussed_wrap_key_to_file::WrapKeyToFileExtension"
)]
struct Dispatch {
    #[extensions("Chunked", "Hpke", "Wrap")]
    staging: trussed_staging::StagingBackend,
    #[extensions("Auth")]
    auth: AuthBackend,
    rsa: trussed_rsa_alloc::SoftwareRsa,
}

/// The application takes whole commands and gives whole answers. This cuts and joins them.
#[derive(Default)]
struct Framing {
    chained: Vec<u8>,
    unsent: Vec<u8>,
}

fn main() {
    let dispatch = Dispatch {
        staging: trussed_staging::StagingBackend::new(),
        auth: AuthBackend::new(Location::Internal, FilesystemLayout::V0),
        rsa: trussed_rsa_alloc::SoftwareRsa,
    };
    const BACKENDS: &[BackendId<Backend>] = &[
        BackendId::Custom(Backend::Staging),
        BackendId::Custom(Backend::Auth),
        BackendId::Custom(Backend::Rsa),
        BackendId::Core,
    ];
    virt::with_platform(StoreConfig::ram(), |platform| {
        platform.run_client_with_backends("piv", dispatch, BACKENDS, |client| {
            let mut application = Authenticator::new(client, Options::default());
            let mut framing = Framing::default();
            for line in stdin().lock().lines() {
                let apdu = hex::decode(line.unwrap()).unwrap();
                if apdu.is_empty() {
                    // The application cannot be rebuilt around its client, so it is logged out.
                    framing = Framing::default();
                    framing.answer(&mut application, &[0, 0x20, 0xFF, 0x80]);
                    println!();
                } else {
                    println!("{}", hex::encode(framing.answer(&mut application, &apdu)));
                }
            }
        })
    });
}

impl Framing {
    fn answer(&mut self, application: &mut Authenticator<impl Client>, apdu: &[u8]) -> Vec<u8> {
        let Ok(command) = CommandView::try_from(apdu) else {
            return vec![0x67, 0x00];
        };
        if apdu[1] == 0xC0 {
            return self.next_block(command.expected());
        }
        self.chained.extend(command.data());
        if apdu[0] & 0x10 != 0 {
            return vec![0x90, 0x00];
        }
        let data = std::mem::take(&mut self.chained);
        let mut whole = apdu[..4].to_vec();
        if !data.is_empty() {
            whole.extend([&[0][..], &(data.len() as u16).to_be_bytes(), &data].concat());
        }
        let mut reply = heapless::Vec::<u8, 8192>::new();
        let result = match CommandView::try_from(&whole[..]) {
            // The firmware's dispatcher, not the application, tells applications apart.
            _ if apdu[1] == 0xA4 && !data.starts_with(&[0xA0, 0, 0, 3, 8]) => {
                Err(iso7816::Status::NotFound)
            }
            Ok(whole) => application.respond(whole, reply.as_mut_view()),
            Err(_) => Err(iso7816::Status::WrongLength),
        };
        self.unsent = reply.to_vec();
        match result {
            Ok(()) => self.next_block(command.expected()),
            Err(status) => u16::from(status).to_be_bytes().into(),
        }
    }

    fn next_block(&mut self, le: usize) -> Vec<u8> {
        let len = self.unsent.len().min(if le == 0 { 256 } else { le });
        let mut block: Vec<u8> = self.unsent.drain(..len).collect();
        block.extend(match self.unsent.len() {
            0 => [0x90, 0x00],
            left => [0x61, u8::try_from(left).unwrap_or(0)],
        });
        block
    }
}
