"""Runs a command in a process of its own.

A tracer forks, waits for children and catches signals, none of which it may do in the caller's
process. The answer comes back in a file, since the standard streams are the recorded program's.
"""

import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import _native
from ._command import undo_start_up
from ._errors import Error

_START = "import sys; sys.path.append(sys.argv[1]); from pagetape._child import serve; serve()"
# Seconds to wait: Ctrl-C at a terminal has reached the child too, and a tape takes time to finish.
_GRACE, _PATIENCE = 0.25, 3.0


def run(arguments: Sequence[str], **popen: Any) -> tuple[str, list[str]]:  # noqa: ANN401
    """The command's JSON document, and what it said."""
    with tempfile.TemporaryDirectory(prefix="pagetape-") as folder:
        answer, packages = Path(folder, "answer"), Path(__file__).parent.parent
        command = [sys.executable, "-I", "-S", "-c", _START, str(packages), str(answer)]
        child = subprocess.Popen([*command, *arguments], **popen)
        try:
            status = child.wait()
        except BaseException:
            _end(child)
            raise
        if not answer.exists():
            how = f"signal {-status}" if status < 0 else f"status {status}"
            raise Error(f"`pagetape {arguments[0]}` ended with {how}")
        result: tuple[str, list[str]] | Error = pickle.loads(answer.read_bytes())
    if isinstance(result, Error):
        raise result
    return result


def _end(child: "subprocess.Popen[Any]") -> None:
    """A program that was launched dies with its tracer."""
    try:
        with suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE)
        child.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            child.wait(_PATIENCE)
    finally:
        child.kill()
        child.wait()


def serve() -> None:
    """The child's side. A program would inherit the signals that the caller ignores or blocks."""
    undo_start_up()
    if sys.platform != "win32":
        for number in signal.valid_signals() - {signal.SIGPIPE}:
            if signal.getsignal(number) is signal.SIG_IGN:
                signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
    result: object
    try:
        result = _native.run(sys.argv[3:])
    except Error as error:
        result = error
    Path(sys.argv[2]).write_bytes(pickle.dumps(result))
