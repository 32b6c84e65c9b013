"""What each engine costs where it is weakest."""

from collections.abc import Iterator

from bench import NOWHERE, Bench
from process import Command
from results import TIMES, Row, against, at_least, at_most, count, figure, rate

# Pages that hold each program's working set: xz -6 works in 94 MiB.
WINDOWS = {"gzip": 1024, "xz": 32768}


def rows(bench: Bench) -> Iterator[Row]:
    yield _step(bench)
    for program, window in WINDOWS.items():
        yield _fault(bench, program, window)
    yield _small_transfers(bench)
    yield _processes(bench)
    for engine in ("translate", "pages", "fault"):
        yield _threads(bench, engine)


def _step(bench: Bench) -> Row:
    program = bench.build("sample-programs/" + bench.sized("loop-scan.c", "known-counts.S"))
    bare = bench.runner.best([bench.build("benches/programs/single-step.c"), program], one_cpu=True)
    ours = bench.record("step", [program], ["--engine", "step"]).made.seconds
    steps = int(bare.stdout)
    basis = f"{rate(steps / ours)} against {rate(steps / bare.seconds)}, over {count(steps)} steps"
    measure = "`step`: rate over a bare loop's on one CPU"
    return Row(measure, bare.seconds / ours, TIMES, at_least(0.7), basis)


def _fault(bench: Bench, program: str, window: int) -> Row:
    command = bench.workloads.command(program, bench.sized(20_000_000, 200_000))
    native = bench.runner.best(command, into=NOWHERE).seconds
    tape = bench.record(f"fault-{program}", command, ["--engine", "fault", "--window", window])
    basis = f"{against(tape.made.seconds, native)}; window of {window:,} pages"
    measure = f"`fault`: time over native, {program} of 20 MB"
    return Row(measure, tape.made.seconds / native, TIMES, at_most(3), basis)


def _small_transfers(bench: Bench) -> Row:
    blocks = bench.sized(100_000, 2_000)
    text = bench.workloads.text(bench.sized(2_000_000, 200_000))
    command: Command = ["dd", f"if={text}", "of=copy", "bs=16", f"count={blocks}", "status=none"]
    native = bench.runner.best(command).seconds
    ours = bench.record("dd", command).made.seconds
    measure = f"`translate`: {blocks:,} reads and as many writes of 16 bytes"
    basis = f"natively {figure(native)} s; the target is 5 times that, plus 1 s"
    return Row(measure, ours, "s", at_most(5 * native + 1), basis)


def _processes(bench: Bench) -> Row:
    times = bench.sized(200, 5)
    command: Command = ["sh", "-c", "/bin/true; " * times]
    native = bench.runner.best(command).seconds
    ours = bench.record("true-loop", command).made.seconds
    basis = f"{figure(1000 * ours / times)} ms a process, against {figure(1000 * native / times)}"
    measure = "`translate`: time over native, a shell that runs `/bin/true`"
    return Row(measure, ours / native, TIMES, at_most(11), basis)


def _threads(bench: Bench, engine: str) -> Row:
    program, most = bench.build("sample-programs/capture/many-threads.c"), bench.sized(10_000, 100)
    many, few = (
        bench.record(f"threads-{engine}-{n}", [program, n], ["--engine", engine]).made.seconds
        for n in (most, most // 10)
    )
    measure = f"`{engine}`: growth in time from {most // 10:,} to {most:,} live threads"
    return Row(measure, many / few, TIMES, at_most(12.5), against(many, few))
