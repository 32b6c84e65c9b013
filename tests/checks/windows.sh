#!/bin/sh
# Type-checks every crate but the tracer for Windows. It links and runs nothing.
# It needs `rustup target add x86_64-pc-windows-msvc`, or else micromamba.
set -eu
cd "$(dirname "$0")/../.."
target=x86_64-pc-windows-msvc
sysroot=$(rustc --print sysroot)
if [ ! -d "$sysroot/lib/rustlib/$target" ]; then
    version=$(rustc --version | cut -d ' ' -f 2)
    sysroot=$PWD/target/rust-std-$target-$version
    [ -d "$sysroot/lib/rustlib/$target" ] ||
        micromamba create --yes --quiet --no-deps --prefix "$sysroot" --channel conda-forge \
            "rust-std-$target=$version"
fi

# Checking needs no C library, so their build scripts are overridden, by their `links` keys.
ring=ring_core_$(cargo pkgid ring | sed 's/.*@//; s/\./_/g')_
for library in lzma zstd "$ring"; do
    set -- "$@" --config "target.$target.$library.rustc-link-lib=[]"
done
cargo check --locked --package pagetape --target "$target" "$@" \
    --config "target.$target.rustflags=['--sysroot', '$sysroot']"
