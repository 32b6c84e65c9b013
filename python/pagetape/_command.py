"""The `pagetape` command, in a process that is put back as it was before Python started."""

import os
import signal
import sys
from pathlib import Path

from . import _native


def main() -> int:
    undo_start_up()
    return _native.main(["pagetape", *sys.argv[1:]], str(Path(sys.argv[0]).absolute()))


def undo_start_up() -> None:
    """Leaves what came from the parent, as under `nohup`. The tracer sees to SIGPIPE."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        _restore_locale()


def _restore_locale() -> None:
    """In the C locale Python sets LC_CTYPE, which would change what a recorded program does."""
    try:
        first = Path("/proc/self/environ").read_bytes().split(b"\0")
    except OSError:
        return
    found = [entry.partition(b"=")[2] for entry in first if entry.startswith(b"LC_CTYPE=")]
    if found:
        os.environ["LC_CTYPE"] = os.fsdecode(found[0])
    else:
        os.environ.pop("LC_CTYPE", None)
