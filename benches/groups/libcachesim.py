"""Our whole process beside libCacheSim's simulation loop, on the same references and one CPU."""

import json
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bench import Bench, Tape
from peers import NO_LIBCACHESIM, LibCacheSim, Simulation
from process import Command, CommandError, note
from results import TIMES, Row, Target, against, at_least, range_row

# The share of a regime's target that each policy must reach.
POLICIES = {"lru": 1, "clock": 1, "arc": 0.75, "s3-fifo": 0.75, "sieve": 0.75, "opt": 0.75}
PROGRAM_TARGET, ZIPF_TARGET, DIRECT_TARGET = 6, 4, 3
BARE, DIRECT = "a bare LRU loop", "lru from oracleGeneral"

MISS_RATIOS = (0.0001, 0.005, 0.05)
# Exponent, pages, and pages for each frame.
ZIPF = ((0.8, 1_000_000, 10), (1.0, 500_000, 25))
ROUNDS = 3
# libCacheSim's small queue is a tenth of the cache, and must hold more than one page.
FEWEST_FOR_S3_FIFO = 20
# A shorter public trace would measure how long a process takes to start.
FEWEST_REFERENCES = 500_000

Compared = dict[str, Row]


@dataclass(frozen=True)
class Case:
    """A trace in both tools' formats, and a size of memory."""

    name: str
    tape: Tape
    exported: Path
    frames: int


def rows(bench: Bench) -> Iterator[Row]:
    peer = bench.peers.libcachesim
    if not peer:
        yield Row("Rate over libCacheSim's", None, TIMES, None, NO_LIBCACHESIM)
        return
    by_program = []
    for program in bench.programs:
        # The peer's format takes 24 bytes a reference.
        tape = bench.middle(program, bench.sized(40_000_000, 500_000))
        by_program.append(_compare(bench, peer, program, tape, _sizes_that_miss(bench, tape)))
    for ratio, cases in zip(MISS_RATIOS, zip(*by_program, strict=True), strict=True):
        yield from _regime(f"programs near {100 * ratio:g}% miss", list(cases), PROGRAM_TARGET)

    zipf = []
    for exponent, most, share in ZIPF:
        pages = bench.sized(most, most // 50)
        tape = bench.zipf(pages, bench.sized(10_000_000, 200_000), exponent)
        zipf += _compare(bench, peer, f"Zipf {exponent}", tape, [pages // share])
    yield from _regime("Zipf", zipf, ZIPF_TARGET)

    command = bench.workloads.command("xz", bench.sized(4_000_000, 100_000))
    tape = bench.record("xz-pages", command, ["--engine", "pages"])
    sizes = [tape.pages // 8, tape.pages // 2]
    yield from _regime("a `pages` tape", _compare(bench, peer, "xz `pages`", tape, sizes), None)

    public = []
    for name, tape in _public_traces(bench):
        public += _compare(bench, peer, name, tape, [max(1, tape.pages // 10)])
    if public:
        yield from _regime("public traces", public, None)
    else:
        yield Row("Public traces", None, TIMES, None, "--traces names no folder with long ones")


def _regime(name: str, cases: list[Compared], target: int | None) -> Iterator[Row]:
    targets: dict[str, Target | None] = {
        policy: at_least(target * share) if target else None for policy, share in POLICIES.items()
    }
    targets |= {DIRECT: at_least(DIRECT_TARGET) if target else None, BARE: None}
    yield from (case["lru"] for case in cases)
    for measure, wanted in targets.items():
        if ratios := [case[measure] for case in cases if measure in case]:
            yield range_row(f"{measure}, {name}", ratios, wanted)


def _public_traces(bench: Bench) -> Iterator[tuple[str, Tape]]:
    files = sorted(bench.public_traces.rglob("*")) if bench.public_traces else []
    for index, path in enumerate(filter(Path.is_file, files)):
        try:
            tape = bench.imported(f"public-{index}", path)
        except CommandError:
            note(f"{path} is left out: pagetape does not take it for a trace")
            continue
        if tape.references >= FEWEST_REFERENCES:
            yield path.name, tape


def _flags(policy: str, frames: int | str) -> Command:
    return ["--policy", policy, "--frames", frames, "--model", "flat", "--json"]


def _sizes_that_miss(bench: Bench, tape: Tape) -> list[int]:
    """For each of the miss ratios, the frames in which LRU comes nearest to it."""
    sizes = sorted({round(1.25**power) for power in range(3, int(math.log(tape.pages, 1.25)) + 1)})
    printed = bench.once(["replay", tape.path, *_flags("lru", ",".join(map(str, sizes)))]).stdout
    missed = {
        row["frames"]: row["faults"] / row["references"] for row in json.loads(printed)["results"]
    }
    return [
        min((abs(math.log(found / wanted)), frames) for frames, found in missed.items())[1]
        for wanted in MISS_RATIOS
    ]


def _compare(
    bench: Bench, peer: LibCacheSim, name: str, tape: Tape, sizes: list[int]
) -> list[Compared]:
    exported = bench.export(tape, "oracle-general")
    with peer.reading(exported) as simulate:
        compared = [_case(bench, simulate, Case(name, tape, exported, size)) for size in sizes]
    exported.unlink()
    return compared


def _case(bench: Bench, simulate: Callable[[str, int], Simulation], case: Case) -> Compared:
    compared = {}
    for policy in POLICIES:
        if policy == "s3-fifo" and case.frames < FEWEST_FOR_S3_FIFO:
            continue
        rivals: list[str] = [policy, DIRECT, BARE] if policy == "lru" else [policy]
        # The tools take turns, so that a busy host favours neither.
        rounds = [
            (simulate(policy, case.frames), [_run(bench, rival, case) for rival in rivals])
            for _ in range(bench.sized(ROUNDS, 1))
        ]
        peer = replace(rounds[0][0], seconds=statistics.median(it.seconds for it, _ in rounds))
        for index, rival in enumerate(rivals):
            seconds = statistics.median(runs[index][0] for _, runs in rounds)
            faults = rounds[0][1][index][1]
            # libCacheSim's S3-FIFO departs from the paper, which ours follows.
            if faults != peer.misses and policy != "s3-fifo":
                raise CommandError(f"{rival} on {case.name} has {faults} faults, but {peer}")
            basis = (
                f"{against(seconds, peer.seconds)} at hashpower {peer.hashpower}; "
                f"{faults / peer.requests:.2%} miss"
            )
            measure = f"{rival}, {case.name} in {case.frames:,} frames"
            compared[rival] = Row(measure, peer.seconds / seconds, TIMES, None, basis)
            if bench.runner.verbose:
                note(f"{measure}: {peer.seconds / seconds:.2f} times; {basis}")
    return compared


def _run(bench: Bench, rival: str, case: Case) -> tuple[float, int]:
    """The seconds and the faults of one run."""
    if rival == BARE:
        clock = "cpu" if bench.runner.cpu_time else "wall"
        loop: Command = [
            bench.build("benches/programs/bare-lru.c"),
            case.exported,
            case.frames,
            clock,
        ]
        seconds, misses = bench.runner.once(loop, one_cpu=True).stdout.split()
        return float(seconds), int(misses)
    trace, policy = (case.exported, "lru") if rival == DIRECT else (case.tape.path, rival)
    command: Command = [bench.binary, "replay", trace, *_flags(policy, case.frames), "--jobs", "1"]
    usage = bench.runner.once(command, one_cpu=True)
    return usage.seconds, json.loads(usage.stdout)["results"][0]["faults"]
