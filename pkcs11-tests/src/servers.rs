//! Servers on loopback that want a card's key.

use crate::cards::{self, PIN};
use crate::rig::{Background, Rig};

pub const SSH: &str = "SSH_ASKPASS=$PWD/askpass SSH_ASKPASS_REQUIRE=force ssh -F none -p 2222 \
    -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o IdentityFile=none";

/// A server that admits only the key with `label`. Each PIN prompt adds a line to `prompts`.
pub fn sshd(rig: &Rig, label: &str) -> Background {
    rig.write(
        "askpass",
        format!("#!/bin/sh\necho \"$1\" >> prompts\necho {PIN}\n"),
    );
    rig.sh(&format!(
        "chmod +x askpass; : > prompts; mkdir -p /run/sshd; rm -f host
         ssh-keygen -q -t ed25519 -N '' -f host
         ssh-keygen -D $MODULE | grep '{label}' > authorized"
    ));
    rig.serve(
        "/usr/sbin/sshd -D -e -f /dev/null -h $PWD/host -o ListenAddress=127.0.0.1:2222 -o PidFile=none \
         -o AuthorizedKeysFile=$PWD/authorized -o StrictModes=no -o AuthenticationMethods=publickey -o LogLevel=FATAL",
        "echo > /dev/tcp/127.0.0.1/2222",
    )
}

/// A TLS 1.3 server on port 4433 that demands a certificate from the authority in `ca.der`.
/// Its page describes the connection, and its own certificate is `server.pem`.
pub fn tls_server(rig: &Rig) -> Background {
    rig.write("ca.der", cards::authority().certificate());
    rig.sh("openssl x509 -inform der -in ca.der -out ca.pem
            openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1 \
                -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -keyout server.key -out server.pem");
    rig.serve(
        "openssl s_server -accept 127.0.0.1:4433 -tls1_3 -www -cert server.pem -key server.key -CAfile ca.pem -Verify 2 -verify_return_error &> server.log",
        "echo > /dev/tcp/127.0.0.1/4433",
    )
}
