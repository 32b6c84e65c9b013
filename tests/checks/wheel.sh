#!/bin/sh
# Installs the wheel in a fresh environment outside the checkout. There it runs the command, the
# example and the tests of the Python module, and then mypy on their source.
# Usage: tests/checks/wheel.sh [--from-git]
#
# The wheel is built in the dev profile. With --from-git, pip builds the last commit as it would for
# a user, which takes a release build.
set -eu
cd "$(dirname "$0")/../.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/venv"
PATH=$work/venv/bin:$PATH
install() { pip install --quiet --disable-pip-version-check --no-compile "$@"; }

if [ "${1:-}" = --from-git ]; then
    install "git+file://$root"
else
    # Cargo would build again for an interpreter at a new path.
    [ -x target/wheel-tools/bin/maturin ] || install --target target/wheel-tools 'maturin>=1.9.4,<2'
    target/wheel-tools/bin/maturin build --quiet --profile dev --interpreter /usr/bin/python3 --out "$work"
    install "$work"/pagetape-*.whl
fi

cd "$work"
timeout 120 pagetape run -- sort "$root/README.md" > findings.txt 2>&1 || { cat findings.txt; exit 1; }
grep 'It needs' findings.txt

install matplotlib mypy==1.18.2 pandas polars pyarrow pytest
timeout 300 python "$root/python/examples/new_policy.py"
test -s new_policy.png
timeout 600 pytest --quiet -p no:cacheprovider --import-mode importlib --rootdir . "$root/python/tests"

cd "$root"
mypy --cache-dir target/mypy-python --strict python/pagetape python/benches python/examples python/tests
