#!/usr/bin/env bash
# The life of the .deb in a clean root, for scripts/check-packages. Beside it are new.deb,
# earlier.deb, and a program that was linked with the earlier one.

set -Eeuo pipefail
trap 'echo "Failed: $BASH_COMMAND" >&2' ERR

files() {
    find /etc /usr | sort
    find /etc/pkcs11 -type f -exec cat {} +
}

signs() {
    # shellcheck disable=SC2016
    MODULE=$(echo /usr/lib/*/libpiv_pkcs11.so) piv-sim run --key=9{a,c,d}=p256 -- ssh-agent bash -ec '
        SSH_ASKPASS=$PWD/askpass SSH_ASKPASS_REQUIRE=force ssh-add -q -s "$MODULE"
        ssh-add -L | head -n 1 > key.pub
        ssh-add -T key.pub'
    echo "$1: ssh-agent has signed"
}

printf '#!/bin/sh\necho 123456\n' | install /dev/stdin askpass
echo 'module: opensc-pkcs11.so' | install -D -m 644 /dev/stdin /etc/pkcs11/modules/opensc.module
before=$(files)

dpkg --install new.deb > /dev/null
signs "A fresh installation"
dpkg --purge piv-pkcs11 > /dev/null

dpkg --install earlier.deb > /dev/null
dpkg --compare-versions "$(dpkg-deb --field earlier.deb Version)" lt "$(dpkg-deb --field new.deb Version)"
dpkg --install new.deb > /dev/null
[[ -z $(dpkg --verify piv-pkcs11) ]]
signs "After the upgrade"
piv-sim run --key=9{a,c,d}=p256 -- ./example

pivctl setup p11-kit > /dev/null
grep -q pivctl /etc/pkcs11/modules/opensc.module
dpkg --purge piv-pkcs11 > /dev/null
diff <(echo "$before") <(files)
echo "The purge has left nothing"
