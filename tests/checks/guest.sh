#!/usr/bin/env bash
# Holds `size` against Debian's kernel in an emulated guest, on one program that it was not tuned on.
set -euo pipefail
cd "$(dirname "$0")/../.."

benches/guest/get-kernel
results=$(mktemp)
trap 'rm -f "$results"' EXIT
python3 -B benches/run.py --quick --binary "${1:?give the pagetape to check}" --json "$results" \
    kernel-held-out
if grep -E '"verdict": "(missed|skipped)"' "$results"; then
    exit 1
fi
grep -q '"verdict": "met"' "$results"
