"""How long `size` takes on the `pages` tape of a job that runs for a minute."""

import math
import shlex
from collections.abc import Iterator

from bench import NOWHERE, Bench
from results import Row, at_most, figure, size

SECONDS = 60
# One round of the job: a compressor, an interpreter and a compiler.
STEPS = {"gzip": 8_000_000, "python": 2_000_000, "cc": 50}


def rows(bench: Bench) -> Iterator[Row]:
    commands = (bench.workloads.command(it, bench.sized(work, 0)) for it, work in STEPS.items())
    one = "; ".join(shlex.join(map(str, command)) for command in commands)
    seconds = bench.runner.best(["sh", "-c", one], into=NOWHERE).seconds
    rounds = bench.sized(math.ceil(SECONDS / seconds), 1)
    job = ["sh", "-c", f"for round in $(seq {rounds}); do {one}; done"]
    tape = bench.record("minute", job, ["--engine", "pages"])
    basis = f"{figure(rounds * seconds)} s of gzip, Python and cc; a tape of {size(tape.size)}"
    yield Row("`size`", bench.once(["size", tape.path]).seconds, "s", at_most(15), basis)
    with_swap = bench.once(["size", tape.path, "--swap", "unlimited"])
    yield Row("`size --swap unlimited`", with_swap.seconds, "s", None, "the same")
