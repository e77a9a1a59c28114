# shellcheck shell=bash
# Sourced by package: the licences of all that is linked in.

# For the target $1 and the packages $2... A text that several crates share stands once.
print_licences() {
    local target=$1 name number terms file sum
    local -A seen=()
    echo "Software that is linked into piv-pkcs11 $(version), and its licences."
    while read -r name number terms; do
        printf '\n======== %s %s: %s\n' "$name" "${number#v}" "$terms"
        for file in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${number#v}"/{LICEN[CS]E,COPYING,COPYRIGHT,NOTICE}*; do
            [[ -f $file ]] || continue
            sum=$(tr -d '[:space:]' < "$file" | sha256sum)
            if [[ -v seen[$sum] ]]; then
                echo "${file##*/} is the same as ${seen[$sum]}."
            else
                seen[$sum]="$name's ${file##*/}"
                printf '\n-------- %s\n\n%s\n' "${file##*/}" "$(tr -d '\r' < "$file")"
            fi
        done
    done < <(linked_crates "$@")

    printf '\n======== The Rust standard library, %s: MIT OR Apache-2.0\n' "$(rustc --version | cut -d ' ' -f 2)"
    echo "Copyright The Rust Project Developers. The texts are those of LICENSE-MIT and LICENSE-APACHE."
    echo "Its compiler-builtins are also under Apache-2.0 WITH LLVM-exception."
    if [[ $target == *windows* ]]; then
        printf '\n======== The start-up code of mingw-w64, and libgcc under the GCC Runtime Library Exception\n\n'
        cat /usr/share/doc/mingw-w64-common/copyright
    fi
}

linked_crates() {
    local packages=("${@:2}")
    cargo tree --quiet --locked --target "$1" --edges normal,no-proc-macro --prefix none --format '{p} {l}' \
        "${packages[@]/#/--package=}" | grep -v -e '^$' -e ' (/' -e '(\*)$' | LC_ALL=C sort -u
}
