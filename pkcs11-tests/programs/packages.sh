#!/usr/bin/env bash
# Installs and removes our package beside OpenSC's and ykcs11's, and tries curl and EAP-TLS after each
# step. The changes go to an overlay. It runs as root in mount and network namespaces of its own.
#
# Usage: packages.sh OUR_PACKAGE

set -euo pipefail
package=$1

overlay_system() {
    mkdir changes
    mount -t tmpfs tmpfs changes
    for folder in etc usr var; do
        mkdir "changes/$folder" "changes/work-$folder"
        mount -t overlay overlay "/$folder" \
            -o "lowerdir=/$folder,upperdir=$PWD/changes/$folder,workdir=$PWD/changes/work-$folder"
    done
    # Only the packages under test, and no services.
    find /usr/share/p11-kit/modules -type f ! -name 'opensc*' -delete
    rm -rf /etc/pkcs11 /var/lib/man-db/auto-update
    dpkg --purge piv-pkcs11 2> /dev/null
    dpkg-repack opensc-pkcs11 > /dev/null 2>&1
}

start_servers() {
    openssl s_server -accept 127.0.0.1:4433 -www -cert server.pem -key server.key -CAfile ca.pem \
        -Verify 2 -verify_return_error &> /dev/null &
    echo '* TLS' > users
    echo '127.0.0.1 radius' > clients
    printf '%s\n' driver=none eap_server=1 eap_user_file=users radius_server_clients=clients \
        ca_cert=ca.pem server_cert=server.pem private_key=server.key > hostapd.conf
    hostapd hostapd.conf > /dev/null &
    printf '%s\n' 'network={' key_mgmt=WPA-EAP eap=TLS 'identity="holder"' 'ca_cert="ca.pem"' \
        'client_cert="pkcs11:id=%01"' 'private_key="pkcs11:id=%01"' 'pin="123456"' '}' > wifi.conf
    trap 'kill $(jobs -p)' EXIT
    until (echo > /dev/tcp/127.0.0.1/4433) 2> /dev/null; do sleep 0.1; done
}

# Prints the step $1, and for each client whether it went through our module.
try() {
    local used=()
    for client in \
        "curl -sS --cacert ca.pem --cert pkcs11:id=%01;pin-value=123456 https://localhost:4433" \
        "eapol_test -c wifi.conf -s radius"; do
        : > "$PIV_PKCS11_LOG_FILE"
        $client > output 2>&1 || { echo "$1: $client failed" && tail -n 20 output && exit 1; } >&2
        if grep -q C_Sign "$PIV_PKCS11_LOG_FILE"; then used+=(ours); else used+=(theirs); fi
    done
    echo "$1: ${used[*]}"
}

state() {
    find /etc/pkcs11 /usr/share/p11-kit -printf '%p %m\n' -type f -exec cat {} + 2> /dev/null || true
}

quietly() {
    "$@" > output 2>&1 || { cat output >&2 && exit 1; }
}

PATH=/usr/bin:/usr/sbin
overlay_system
start_servers
before=$(state)

quietly dpkg --install "$package"
try "after OpenSC"
pivctl doctor | grep OpenSC
pivctl setup p11-kit | grep Hid
try "set up"
quietly pivctl setup p11-kit --undo
try "undone"
quietly pivctl setup p11-kit
quietly dpkg --remove piv-pkcs11
try "removed"
[[ $(state) == "$before" ]]

quietly dpkg --remove --force-depends opensc-pkcs11
quietly dpkg --install "$package"
try "alone"
quietly dpkg --install opensc-pkcs11_*.deb
try "before OpenSC"
quietly dpkg --remove --force-depends opensc-pkcs11

# Debian leaves ykcs11's registration to the administrator.
mkdir -p /etc/pkcs11/modules
printf 'module: %s' "$(dpkg --listfiles ykcs11 | grep 'libykcs11.so$')" > /etc/pkcs11/modules/yubico.module
before=$(state)
try "before ykcs11"
quietly pivctl setup p11-kit
try "set up"
quietly pivctl setup p11-kit --undo
[[ $(state) == "$before" ]]
