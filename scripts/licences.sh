# shellcheck shell=bash
# Sourced by package: the licences of all that is linked in.

# For the target $1 and the packages $2... A text that several crates share stands once.
print_licences() (
    local target=$1 crates name number terms folder files file sum
    shopt -s nocaseglob nullglob
    crates=$(linked_crates "$@")
    local -A seen=()
    echo "Software that is linked into piv-pkcs11 $(version), and its licences."
    while read -r name number terms; do
        printf '\n======== %s %s: %s\n' "$name" "${number#v}" "$terms"
        folder=$(printf '%s\n' "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${number#v}" | tail -n 1)
        files=("${folder:?the source of $name is missing}"/{licen[cs]e,copying,copyright,notice}*)
        ((${#files[@]})) || print_mit_for "$folder" "$terms"
        for file in "${files[@]}"; do
            [[ -f $file ]] || continue
            sum=$(tr -d '[:space:]' < "$file" | sha256sum)
            if [[ -v seen[$sum] ]]; then
                echo "${file##*/} is the same as ${seen[$sum]}."
            else
                seen[$sum]="$name's ${file##*/}"
                printf '\n-------- %s\n\n%s\n' "${file##*/}" "$(tr -d '\r' < "$file")"
            fi
        done
    done <<< "$crates"

    printf '\n======== The Rust standard library, %s: MIT OR Apache-2.0\n' "$(rustc --version | cut -d ' ' -f 2)"
    echo "Copyright The Rust Project Developers. The texts are those of LICENSE-MIT and LICENSE-APACHE."
    echo "Its compiler-builtins, and in the archives LLVM's libunwind and compiler-rt, are under"
    echo "Apache-2.0 WITH LLVM-exception, which asks for no notice in a compiled program."
    if [[ $target == *windows* ]]; then
        printf '\n======== The start-up code of mingw-w64, and libgcc under the GCC Runtime Library Exception\n\n'
        cat /usr/share/doc/mingw-w64-common/copyright
    fi
)

# For the crate in the folder $1, which names the licence $2 and has no file with its text.
print_mit_for() {
    [[ $2 == *MIT* ]] || { echo "There is no text of the licence in $1" >&2 && return 1; }
    printf '\nCopyright (c) %s\n\n' "$(sed -n 's/^authors = \["\([^<"]*\).*/\1/p' "$1/Cargo.toml" | grep . || echo its authors)"
    sed -n '/^Permission/,$p' LICENSE-MIT
}

linked_crates() {
    local packages=("${@:2}")
    cargo tree --quiet --locked --target "$1" --edges normal,no-proc-macro --prefix none --format '{p} {l}' \
        "${packages[@]/#/--package=}" | grep -v -e '^$' -e ' (/' -e '(\*)$' | LC_ALL=C sort -u
}
