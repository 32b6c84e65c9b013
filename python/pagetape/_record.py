"""Recording."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

from . import _child
from ._errors import warn
from ._flags import flags, word
from ._trace import Source, TemporaryFile, Trace

Stream: TypeAlias = IO[Any] | int | None


def record(
    command: Sequence[Source] = (),
    output: Source | None = None,
    *,
    cwd: Source | None = None,
    env: Mapping[str, str] | None = None,
    stdin: Stream = None,
    stdout: Stream = None,
    stderr: Stream = None,
    **options: object,
) -> Trace:
    """Runs `command` to its end, or attaches to `pid=`, and opens the tape.

    Without `output` the tape lasts as long as the trace. `options` are the flags of
    `pagetape record`. The other keywords are as for `subprocess.run`, but take no `PIPE`.
    A program that fails raises nothing: see `Trace.exit_status`.
    """
    if isinstance(command, str | bytes | os.PathLike):
        raise TypeError(f"give the program and its arguments as a list, such as [{command!r}]")
    if subprocess.PIPE in (stdin, stdout, stderr):
        raise TypeError("nothing would serve a PIPE while the program runs: give a file")
    temporary = TemporaryFile("recording.tape") if output is None else None
    path = temporary.path if temporary else Path(output or "").absolute()
    arguments = [
        "record",
        "--quiet",
        f"--output={path}",
        *flags(options),
        "--",
        *map(word, command),
    ]
    _, said = _child.run(arguments, cwd=cwd, env=env, stdin=stdin, stdout=stdout, stderr=stderr)
    warn(said)
    if temporary:
        return temporary.open(Path(command[0]).name if command else f"pid {options['pid']}", [])
    return Trace(word(output), str(path), [])
