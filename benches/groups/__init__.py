"""The groups of measurements, in the order in which they run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from bench import Bench
from groups import (
    curves,
    engines,
    huge_pages,
    kernel,
    libcachesim,
    memory,
    policies,
    python,
    record,
    replay,
    reports,
    scale,
    sizes,
    sizing,
    slowdown,
    sweeps,
    text,
    tlb,
)
from results import Row


class Group(NamedTuple):
    title: str
    rows: Callable[[Bench], Iterator[Row]]


GROUPS = {
    "slowdown": Group("Slowdown of programs that run for seconds", slowdown.rows),
    "record": Group("Recording", record.rows),
    "engines": Group("Stepping, faulting, system calls, processes and threads", engines.rows),
    "sizes": Group("Tape sizes", sizes.recorded_rows),
    "replay": Group("Replay", replay.rows),
    "libcachesim": Group("Replay beside libCacheSim", libcachesim.rows),
    "python": Group("The Python module", python.rows),
    "sweeps": Group("Many configurations at once", sweeps.rows),
    "policies": Group("Policies at a thousand and a million frames", policies.rows),
    "tlb": Group("TLBs and huge pages", tlb.rows),
    "huge-pages": Group("The predicted gain from huge pages", huge_pages.rows),
    "curves": Group("Curves", curves.rows),
    "text": Group("Reading text", text.rows),
    "reports": Group("Findings and reports", reports.rows),
    "memory": Group("Memory", memory.rows),
    "pack": Group("Sizes after `pack --best`", sizes.packed_rows),
    "sizing": Group("Finding the memory limit", sizing.rows),
    "kernel-tuned": Group("`size` against the kernel: the tuning programs", kernel.tuned_rows),
    "kernel-held-out": Group("`size` against the kernel: other programs", kernel.held_out_rows),
    "scale": Group("Very long and very large runs", scale.rows),
}
