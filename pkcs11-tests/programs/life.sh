#!/usr/bin/env bash
# A card's whole life, by pivctl and then by PKCS#11. It destroys what slots 9A and 9D hold.
#
# Usage: life.sh ALGORITHM...    The first is one that signs, and that every slot takes.
# MODULE and OPENSC are the two modules. IS_TOKEN says whether the card has Yubico's commands.

set -euo pipefail
trap 'echo "life.sh: line $LINENO failed" >&2' ERR

: "${MODULE:?}" "${OPENSC:?}" "${IS_TOKEN:?}"
export PIV_PIN=123456 PIV_PUK=12345678
export PIV_MANAGEMENT_KEY=010203040506070801020304050607080102030405060708

tool() { pkcs11-tool --module "$MODULE" "$@"; }
officer() { tool --login --login-type so --so-pin "$PIV_MANAGEMENT_KEY" "$@"; }
refused() { if "$@"; then return 1; fi; }
is_listed() { tool --list-objects --type pubkey | grep "ID: *$1" > /dev/null; }

usual=$1
case $usual in
    p256) key_type=EC:prime256v1 mechanism=ECDSA make=(ecparam -genkey -name prime256v1) ;;
    *) key_type=rsa:2048 mechanism=SHA256-RSA-PKCS make=(genrsa 2048) ;;
esac
echo "a message" > message
openssl dgst -sha256 -binary message > ECDSA
cp message SHA256-RSA-PKCS

# Both modules sign with 9A, whose public key is in 9a.pem.
signs() {
    for module in "$MODULE" "$OPENSC" "$MODULE"; do
        pkcs11-tool --module "$module" --pin "$PIV_PIN" --sign --id 01 -m "$mechanism" -f openssl -i "$mechanism" -o signature
        openssl dgst -sha256 -verify 9a.pem -signature signature message
    done
}

certify() {
    openssl x509 -new -subj "/CN=$1" -key authority.pem -force_pubkey 9a.pem -outform der -out 9a.der
}

echo "== Set up"
openssl ecparam -genkey -name prime256v1 > authority.pem
pivctl init --force
pivctl key generate 9a --algorithm "$usual" > 9a.pem
refused pivctl key generate 9a --algorithm "$usual"
signs

echo "== Each algorithm"
for algorithm in "${@:2}" "$usual"; do
    pivctl key generate 9a --algorithm "$algorithm" --force > 9a.pem
    pivctl key public 9a | cmp - 9a.pem
    pivctl test
done

echo "== Import and certify"
if $IS_TOKEN; then
    openssl "${make[@]}" > own.pem
    pivctl key import 9a own.pem --force > 9a.pem
fi
pivctl cert request 9a --subject CN=Requested | openssl req -verify -noout -pubkey | cmp - 9a.pem
certify Issued
pivctl cert import 9a 9a.der --force
signs

echo "== Decrypt"
pivctl key generate 9d --algorithm "$usual" > 9d.pem
if [[ $usual == p256 ]]; then
    openssl pkey -in authority.pem -pubout -outform der -out peer.der
    tool --pin "$PIV_PIN" --derive --id 03 -m ECDH1-DERIVE -i peer.der -o shared
    openssl pkeyutl -derive -inkey authority.pem -peerkey 9d.pem | cmp - shared
else
    openssl pkeyutl -encrypt -pubin -inkey 9d.pem -in message -out ciphertext
    tool --pin "$PIV_PIN" --decrypt --id 03 -m RSA-PKCS -i ciphertext -o plaintext
    cmp message plaintext
fi

echo "== Change and unblock the PIN"
PIV_NEW_PIN=246810 pivctl pin change
for _ in {1..10}; do
    PIV_PIN=975310 refused pivctl cert request 9a 2>&1 | tee refusal
    if grep -q blocked refusal; then break; fi
done
PIV_PIN=246810 refused pivctl test
PIV_NEW_PIN=135790 pivctl pin unblock
PIV_PIN=135790
signs

echo "== Delete"
pivctl key delete 9a --force
refused is_listed 01
refused pivctl key public 9a
pivctl key generate 9a --algorithm "$usual"
pivctl key delete 9a --force

echo "== By PKCS#11"
officer --keypairgen --key-type "$key_type" --id 01
refused officer --keypairgen --key-type "$key_type" --id 01
pivctl key public 9a > 9a.pem
certify Written
officer --write-object 9a.der --type cert --id 01
signs
officer --delete-object --type privkey --id 01
refused is_listed 01
if $IS_TOKEN; then
    officer --write-object own.pem --type privkey --id 01
    openssl pkey -in own.pem -pubout > 9a.pem
else
    officer --keypairgen --key-type "$key_type" --id 01
    pivctl key public 9a > 9a.pem
fi
tool --pin "$PIV_PIN" --change-pin --new-pin 864202
PIV_PIN=864202
signs
tool --login --login-type so --so-pin "$PIV_PUK" --init-pin --new-pin 753190
PIV_PIN=753190
signs

echo "== The management key"
if $IS_TOKEN; then
    PIV_MANAGEMENT_KEY=$(pivctl management-key change --generate)
fi
pivctl key delete 9a --force
pivctl key delete 9d --force
refused is_listed '0[13]'
echo "== Done"
