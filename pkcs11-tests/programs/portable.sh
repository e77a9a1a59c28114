#!/usr/bin/env bash
# The checks that scripts/cross makes on each system, with OpenSSL as the judge. It runs in a folder
# with that system's programs, libraries and unit tests, and with this machine's piv-sim.
#
# Usage: portable.sh [EMULATOR...]

set -Eeuo pipefail
trap 'echo "Failed: $BASH_COMMAND" >&2' ERR
export XDG_CONFIG_HOME=$PWD/config XDG_CACHE_HOME=$PWD/cache XDG_DATA_HOME=$PWD/data PIV_TEST_DATA=$PWD/cards
export EMULATOR=$* EXE='' MODULE=./libpiv_pkcs11.so
SETTINGS=config/piv-pkcs11 CACHE=cache/piv-pkcs11 STRANGERS=077
if [[ -f pivctl.exe ]]; then
    # Wine gives a file's group what its access list gives the user.
    EXE=.exe MODULE=piv_pkcs11.dll STRANGERS=007
    mkdir -p "$WINEPREFIX"
    wineserver --persistent
    wineboot --init &> /dev/null
    SETTINGS=$(echo "$WINEPREFIX"/drive_c/users/*/AppData)/Roaming/piv-pkcs11
    CACHE=${SETTINGS/Roaming/Local}/cache
    rm -rf "$SETTINGS" "$CACHE"
fi
export SETTINGS CACHE

run() {
    # shellcheck disable=SC2086
    timeout --foreground 300 $EMULATOR "./$1$EXE" "${@:2}" | tr -d '\r'
}

# Runs the function $1 beside a card with piv-sim's options $2...
with_card() {
    echo "$1"
    ./piv-sim run --seed 1 --trace "${@:2}" -- bash -Eeuo pipefail -c "$(declare -f; trap -p ERR); $1" 2> trace ||
        { grep -v '^[<>] ' trace >&2; exit 1; }
}

uses_keys() {
    for slot in 9a 9d 9e 82; do
        run pivctl cert export $slot > $slot.pem
        openssl x509 -in $slot.pem -pubkey -noout > $slot.pub
    done
    echo message > message
    openssl pkeyutl -encrypt -pubin -inkey 9d.pub -in message -out encrypted
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out peer
    openssl pkey -in peer -pubout -outform DER | tail -c 65 > point
    run example | grep -q 'The CHUID has'
    PIV_PKCS11_LOG=warn PIV_PKCS11_LOG_FILE=log run portable "$MODULE"
}

judge() {
    local halves
    openssl x509 -in 9a.pem -outform DER | cmp - listed
    mapfile -t halves < <(od -An -v -tx1 -w32 ecdsa | tr -d ' ')
    printf 'asn1=SEQUENCE:s\n[s]\nr=INTEGER:0x%s\ns=INTEGER:0x%s\n' "${halves[@]}" > ecdsa.conf
    openssl asn1parse -genconf ecdsa.conf -noout -out ecdsa.der
    openssl dgst -sha256 -verify 9e.pub -signature ecdsa.der message
    openssl dgst -sha256 -verify 9a.pub -signature rsa message
    openssl dgst -sha256 -verify 9a.pub -sigopt rsa_padding_mode:pss -signature pss message
    openssl dgst -sha256 -verify 9a.pub -signature after-reset message
    cmp message decrypted
    openssl pkeyutl -derive -inkey peer -peerkey 82.pub | cmp - derived
    # The PIN was sent again after the reset, its page could be locked, and exit locked the card.
    [[ $(grep -c '^> 0020008008' trace) == 2 && $(< log) != *"PIN's memory"* ]]
    grep '^> ' trace | tail -n 2 | grep -q '^> 0020FF80'
    [[ -n $(find "$CACHE" -type f) && -z $(find "$CACHE" log -perm /$STRANGERS) ]]
}

sets_up_a_token() {
    PIV_NEW_PIN=24680135 PIV_NEW_PUK=97531864 run pivctl quickstart > lines
    grep -q '^ecdsa-sha2-nistp256 ' lines
    grep -q '^PKCS11Provider .*piv_pkcs11' lines
    PIV_PIN=24680135 run pivctl test > /dev/null

    mkdir -p "$SETTINGS" && echo 'colour = 1' > "$SETTINGS/config.toml"
    [[ $(run pivctl doctor || true) == *'unknown setting'* ]]
    rm "$SETTINGS/config.toml"

    # At a terminal, it asks for the PIN and does not show it.
    rm -f screen
    {
        until grep -qs 'PIN:' screen; do sleep 0.2; done
        sleep 1 && printf '24680135\r'
        until grep -qs 'BEGIN' screen; do sleep 0.2; done
    } > >(timeout 60 script -qfec "$EMULATOR ./pivctl$EXE cert request 9a" screen > /dev/null) &
    timeout 60 tail --pid $! -f /dev/null
    [[ $(< screen) == *BEGIN* && $(< screen) != *24680135* ]]
}

with_card uses_keys --key 82=p256
judge > /dev/null
with_card sets_up_a_token --blank --model yubikey-5.7
if [[ $EXE ]]; then
    advice=$(for program in ssh firefox openssl java; do run pivctl setup $program; done)
    [[ $advice == *Z:\\mnt* && $advice != *\\\?\\* && $advice != *export* && $advice != */usr/* ]]
fi
# These repeat a key agreement for each byte of a recording, which takes qemu over ten minutes.
skipped=()
[[ $EMULATOR != qemu* ]] || skipped=(--skip each_flipped_byte)
for program in unit-*; do
    run "${program%.exe}" --quiet "${skipped[@]}" > result || { cat result && exit 1; }
    echo "$program: $(grep '^test result' result)"
done
