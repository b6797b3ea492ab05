#!/usr/bin/env bash
# Compiles the examples, benchmarks and integration tests of each released commit against today's crates.
# They stand for the programs that users have written. It needs the repository's history.
set -euo pipefail
releases=(dc1251b)
checkout=$(cd "$(dirname "$0")/.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}

# Turns a released crate into a user of today's, of which only the examples and tests are compiled.
make_user() {
    local crate=$1 name features
    name=$(basename "$crate")
    if [ ! -d "$crate/examples" ] && [ ! -d "$crate/tests" ]; then
        rm -r "$crate"
        return
    fi
    # The other sources stay, since an example may include one by its path.
    rm -f "$crate/src/main.rs" && echo '//! Empty.' > "$crate/src/lib.rs"
    features=$(sed -n '/^\[features\]/,/^$/s/^\([a-z_-]*\) = .*/"\1"/p' "$crate/Cargo.toml" | paste -sd,)
    sed -i -e '/^\[\[bin\]\]/,/^$/d' -e "0,/^name = .*/s//name = \"user-of-$name\"/" \
        -e "s/^\[dependencies\]/&\n$name = { workspace = true, features = [$features] }/" "$crate/Cargo.toml"
}

for release in "${releases[@]}"; do
    echo "== $release"
    users=$CARGO_TARGET_DIR/released/$release
    rm -rf "$users" && mkdir -p "$users"
    git -C "$checkout" archive "$release" Cargo.toml benches crates docs integration-tests | tar -x -C "$users"
    cp "$checkout/Cargo.lock" "$users"
    sed -i -e '/^default-members/d' -e "s|path = \"\(crates/[a-z-]*\)\", version = \"[^\"]*\"|path = \"$checkout/\1\"|" \
        "$users/Cargo.toml"
    for crate in "$users"/crates/*; do
        make_user "$crate"
    done
    cargo check --quiet --manifest-path "$users/Cargo.toml" --workspace --all-targets --all-features
done
echo "The programs of ${releases[*]} compile against today's crates."
