use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use piv_sim::{Card, Icc, Wire};

use super::{Background, Rig, eventually};

/// A card behind the real libccid, in a USB reader of the short-APDU level that umockdev fakes.
pub struct UsbReader {
    wire: Arc<Mutex<Wire<Card>>>,
    _pcscd: Background,
}

impl Rig {
    /// Takes the place of the rig's own pcscd and readers.
    pub fn usb_reader(&mut self, card: Card) -> UsbReader {
        self.stop_pcscd();
        let wire = Arc::new(Mutex::new(Wire::new(card)));
        let (listener, served) = (
            UnixListener::bind(self.home.join("card")).unwrap(),
            wire.clone(),
        );
        thread::spawn(move || {
            let (stream, _) = listener.accept().unwrap();
            for line in BufReader::new(&stream).lines().map_while(Result::ok) {
                let mut wire = served.lock().unwrap();
                let answer = if line.is_empty() {
                    wire.reset();
                    wire.card.atr()
                } else {
                    wire.transmit(&hex::decode(line).unwrap()).unwrap()
                };
                let _ = writeln!(&stream, "{}", hex::encode(answer));
            }
        });
        let command =
            "env TMPDIR=$PWD umockdev-wrapper /usr/bin/python3 $PROGRAMS/usb_reader.py card";
        let _pcscd = self.serve(command, "test -s reader.pid");
        UsbReader { wire, _pcscd }
    }
}

impl UsbReader {
    pub fn wire(&self) -> MutexGuard<'_, Wire<Card>> {
        self.wire.lock().unwrap()
    }

    /// Returns once pcscd has the reader back.
    pub fn replug(&self, rig: &Rig) {
        rig.sh("rm -f replugged; kill -USR1 $(cat reader.pid)");
        eventually(|| rig.home.join("replugged").exists());
    }
}
