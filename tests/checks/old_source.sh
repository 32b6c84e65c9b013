#!/bin/sh
# Compiles the command line and the example of an earlier release against today's libraries.
# Usage: tests/checks/old_source.sh COMMIT
set -eu
cd "$(dirname "$0")/../.."
release=$1
old=target/old-source
rm -rf "$old"
mkdir -p "$old/examples"
git archive "$release" src | tar -x -m -C "$old"
git show "$release:replay/examples/own_policy.rs" > "$old/examples/own_policy.rs"

# It is a user's package: the release's own dependencies, with our crates taken from this tree.
# Today's profile lets it reuse the dependencies that have been checked already.
{
    printf '[package]\nname = "old-source"\nedition = "2024"\n\n[workspace]\n\n'
    sed -n '/^\[profile\.dev/,/^$/p' Cargo.toml
    git show "$release:Cargo.toml" |
        sed -n '/^\[.*dependencies\]$/,/^$/p' | sed '/^\[workspace/,/^$/d' |
        sed -E 's|^pagetape-([a-z]+)\.workspace = true|pagetape-\1 = { path = "../../\1" }|'
} > "$old/Cargo.toml"
cp Cargo.lock "$old"

cargo check --manifest-path "$old/Cargo.toml" --target-dir target --bins --examples
