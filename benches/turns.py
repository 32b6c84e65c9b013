"""Compares the processor time of commands by running them in turns of a few milliseconds.

On a shared machine one program's speed drifts by a fifth within seconds. Runs that take turns meet
the same drift, so their difference is steady to about 1%.
"""

import os
import shlex
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from process import ENVIRONMENT, TIME_LIMIT, Command, CommandError

# Long enough that refilling the caches after the other's turn costs little.
TURN_SECONDS = 0.05


def in_turns(commands: Sequence[Command], folder: Path) -> list[float]:
    """Each command's seconds of processor time, with those of its children."""
    running: dict[int, subprocess.Popen[bytes]] = {}
    seconds = [0.0] * len(commands)
    deadline = time.monotonic() + TIME_LIMIT
    try:
        for index, command in enumerate(commands):
            running[index] = subprocess.Popen(
                [str(word) for word in command],
                cwd=folder,
                env=ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
            os.killpg(running[index].pid, signal.SIGSTOP)
        while running and time.monotonic() < deadline:
            for index, child in list(running.items()):
                os.killpg(child.pid, signal.SIGCONT)
                time.sleep(TURN_SECONDS)
                ended, status, usage = os.wait4(child.pid, os.WNOHANG)
                if not ended:
                    os.killpg(child.pid, signal.SIGSTOP)
                    continue
                child.returncode = os.waitstatus_to_exitcode(status)
                del running[index]
                if child.returncode:
                    words = shlex.join(map(str, commands[index]))
                    raise CommandError(f"`{words}` ended with {child.returncode}")
                seconds[index] = usage.ru_utime + usage.ru_stime
        if running:
            raise CommandError(f"the commands took over {TIME_LIMIT} s")
    finally:
        for child in running.values():
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
    return seconds
