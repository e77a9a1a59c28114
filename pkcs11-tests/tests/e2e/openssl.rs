//! OpenSSL's pkcs11 engine (libp11).

use crate::common::*;

fn key(id: u8) -> String {
    format!(
        "-engine pkcs11 -keyform engine -key 'pkcs11:id=%{id:02x};type=private;pin-value={PIN}'"
    )
}

#[test]
fn makes_a_certificate_request() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        for slot in [0x9A, 0x9E] {
            let verdict = rig.sh(&format!(
                "PKCS11_MODULE_PATH=$MODULE openssl req -new -subj /CN=request {} -out request.pem
                 openssl req -in request.pem -noout -pubkey | openssl pkey -pubin -outform der -out key.der
                 openssl req -in request.pem -noout -verify 2>&1",
                key(cards::id(slot))
            ));
            contains(&verdict, "verify OK");
            assert_eq!(
                rig.read("key.der"),
                card.wire().card.contents.keys[&slot].private.spki()
            );
        }
    });
}

#[test]
fn completes_a_tls_1_3_client_handshake() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let _server = tls_server(rig);
        for slot in [0x9A, 0x9E] {
            rig.write(
                "client.der",
                card.wire().card.contents.certificate(slot).unwrap(),
            );
            let page = rig.sh(&format!(
                "echo 'GET / HTTP/1.0' | PKCS11_MODULE_PATH=$MODULE openssl s_client -quiet \
                     -connect 127.0.0.1:4433 -certform der -cert client.der {}",
                key(cards::id(slot))
            ));
            contains(&page, "TLSv1.3");
            contains(&page, &format!("(0x504956{slot:02x})"));
        }
    });
}
