//! libpiv_middleware, from C.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use piv_sim::ManagementKey;

use crate::common::*;

fn compile(rig: &Rig, source: &str) {
    rig.sh(&format!(
        "cc -std=gnu11 -Wall -Wextra -Werror -I $REPOSITORY/crates/piv-middleware/include {source} -o program \
            -pthread -L $ARTIFACTS -Wl,-rpath,$ARTIFACTS -lpiv_middleware"
    ));
}

#[test]
fn every_function_returns_every_code() {
    isolated(|rig| {
        use Algorithm::{P256, Rsa2048};
        let mut contents =
            cards::with_keys(&[(0x9A, P256), (0x9C, P256), (0x9D, Rsa2048), (0x9E, P256)]);
        contents.set_key(0x82, cards::key(P256, 0x82));
        contents.add_secure_messaging(&cards::authority(), P256, None, &mut cards::rng(1));
        contents.set_discovery([0x78, 0x10]);
        contents.fingerprint.value = vec![1, 2, 3, 4, 5, 6];
        contents.management_key = ManagementKey {
            algorithm: 0x08,
            value: vec![0; 16],
        };
        contents.symmetric_card_key = Some(contents.management_key.clone());
        let shared = cards::key(P256, 1)
            .agree(&cards::key(P256, 0x82).public_value())
            .unwrap();
        rig.write(
            "agreement",
            [cards::key(P256, 1).public_value(), shared].concat(),
        );

        let contact = rig.insert(cards::standard(contents.clone()));
        let radio = rig.insert_at(
            1,
            Card::new(Profile::standard().over(Interface::Contactless), contents),
        );
        compile(rig, "$PROGRAMS/part3.c");
        let mut program = Command::new("./program");
        let mut program = program
            .current_dir(&rig.home)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut requests = BufReader::new(program.stdout.take().unwrap())
            .lines()
            .map(|line| line.unwrap());

        assert_eq!(requests.next().as_deref(), Some("forge"));
        radio
            .wire()
            .card
            .contents
            .secure_messaging
            .as_mut()
            .unwrap()
            .key = cards::key(P256, 2);
        writeln!(program.stdin.as_ref().unwrap()).unwrap();
        assert_eq!(requests.next().as_deref(), Some("remove"));
        // A short buffer left this key alone.
        assert_eq!(
            contact.wire().card.contents.keys[&0x9C].private.algorithm(),
            P256
        );
        rig.remove(contact);
        writeln!(program.stdin.as_ref().unwrap()).unwrap();
        assert!(program.wait().unwrap().success());
        assert!(
            radio
                .wire()
                .log
                .iter()
                .all(|exchange| !matches!(exchange.command[..2], [0, 0x20 | 0xDB | 0x47]))
        );
    });
}

#[test]
fn the_example_in_the_docs_works() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.sh("sed -n '/^```c$/,/^```$/{/```/!p}' $REPOSITORY/docs/middleware.md > example.c");
        compile(rig, "example.c");
        let len = cards::elliptic().objects[&0x5FC102].len();
        assert_eq!(rig.sh("./program"), format!("The CHUID has {len} bytes.\n"));
    });
}
