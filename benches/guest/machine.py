"""Boots the guest under QEMU's software emulation, and runs jobs in it."""

import os
import select
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from process import CommandError

READ_AHEAD_PAGES = 32
# Booting and the work around a job get this long, however busy the host is.
GRACE_SECONDS = 300


@dataclass(frozen=True)
class Setting:
    """What a job runs under. Sizes are in bytes, and no limit is `None`."""

    limit: int | None = None
    swap: bool = False
    reclaim: str = "mglru"
    huge: str = "never"
    cache: str = "cold"

    def files(self) -> dict[str, str]:
        return {
            "memory.max": str(self.limit or "max"),
            "memory.swap.max": "max" if self.swap else "0",
            "/sys/kernel/mm/lru_gen/enabled": "y" if self.reclaim == "mglru" else "n",
            "/sys/kernel/mm/transparent_hugepage/enabled": self.huge,
            "/sys/block/nvme0n1/queue/read_ahead_kb": str(4 * READ_AHEAD_PAGES),
        }


@dataclass(frozen=True)
class Counts:
    """What the kernel counted for a job's cgroup."""

    status: int
    oom: bool
    cut_off: bool
    seconds: float
    peak: int
    unreclaimable: int
    """The most anonymous, shared and unreclaimable kernel memory that a sample saw."""
    major_faults: int
    refaults_anon: int
    refaults_file: int
    bytes_read: int
    bytes_written: int
    statistics: dict[str, int]
    """All of `memory.stat`, when the job had ended."""
    stderr: str


def _counts(lines: Sequence[str]) -> Counts:
    def of(source: str) -> list[str]:
        return [line.partition(" ")[2] for line in lines if line.startswith(f"@{source} ")]

    job, stat, events = (
        {name: int(value) for name, value in map(str.split, of(source))}
        for source in ("job", "stat", "events")
    )
    traffic = [word.split("=") for line in of("io") for word in line.split() if "=" in word]
    return Counts(
        status=job["status"],
        oom=events["oom_kill"] > 0,
        cut_off=job["cut"] > 0,
        seconds=job["milliseconds"] / 1000,
        peak=int(of("peak")[0]),
        unreclaimable=job["unreclaimable"],
        major_faults=stat["pgmajfault"],
        refaults_anon=stat["workingset_refault_anon"],
        refaults_file=stat["workingset_refault_file"],
        bytes_read=sum(int(value) for name, value in traffic if name == "rbytes"),
        bytes_written=sum(int(value) for name, value in traffic if name == "wbytes"),
        statistics=stat,
        stderr="\n".join(of("said")),
    )


class Guest:
    """A booted guest that waits for jobs."""

    def __init__(self, qemu: "subprocess.Popen[bytes]") -> None:
        assert qemu.stdin
        assert qemu.stdout
        self._keyboard, self._screen = qemu.stdin, qemu.stdout
        self._await_prompt(0)

    def run(
        self,
        command: Sequence[str],
        setting: Setting,
        seconds: float,
        most_refaults: int = 1 << 40,
        files: Mapping[str, str] | None = None,
    ) -> Counts:
        """Writes these further `files`, and runs `command` in /work until it ends or is cut off."""
        settings = [
            f"{path}={value}" for path, value in {**setting.files(), **(files or {})}.items()
        ]
        job = [str(seconds), str(most_refaults), setting.cache, *settings, "--", *command]
        self._keyboard.write("\t".join(job).encode() + b"\n")
        self._keyboard.flush()
        return _counts(self._await_prompt(seconds))

    def _await_prompt(self, seconds: float) -> list[str]:
        deadline, shown = time.monotonic() + seconds + GRACE_SECONDS, b""
        while not shown.rstrip().endswith(b"@ready"):
            is_ready = select.select([self._screen], [], [], max(0, deadline - time.monotonic()))[0]
            more = os.read(self._screen.fileno(), 1 << 16) if is_ready else b""
            if not more:
                raise CommandError(f"the guest stopped: {shown[-1000:].decode(errors='replace')}")
            shown += more
        return shown.decode(errors="replace").splitlines()


@contextmanager
def boot(kernel: Path, disk: Path) -> Iterator[Guest]:
    """The guest has one processor and no network, and what it writes to `disk` is thrown away."""
    options = "root=/dev/nvme0n1 rw rootwait console=ttyS0 loglevel=1 panic=-1 mitigations=off"
    command = [
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "max,la57=off", "-m", "2048"),
        *("-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot"),
        *("-drive", f"file={disk},format=raw,if=none,id=disk,snapshot=on"),
        *("-device", "nvme,drive=disk,serial=guest"),
        *("-kernel", str(kernel), "-append", f"{options} init=/init"),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        try:
            yield Guest(qemu)
        finally:
            qemu.kill()
