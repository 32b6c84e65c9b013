#!/usr/bin/env python3
"""Measures pagetape beside each installed peer, and holds the figures against their targets."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import machine
import render
from bench import Bench
from groups import GROUPS
from peers import Peers
from process import ROOT, CommandError, Runner, note
from results import Section
from workloads import Workloads

PAGE = ROOT / "docs/performance.md"
REPEAT_FOR_SECONDS = 1.5


def parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<17}{group.title}" for name, group in GROUPS.items())
    made = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"groups:\n{listing}\n\nA missed target does not change the exit status.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = made.add_argument
    add("groups", nargs="*", metavar="GROUP", help="the groups to run (default: all)")
    add("--without", action="append", default=[], metavar="GROUP", help="leave this group out")
    add("--binary", type=Path, default=ROOT / "target/release/pagetape", metavar="FILE",
        help="the pagetape to measure (default: the release build)")  # fmt: skip
    add("--dynamorio", type=Path, metavar="DIR", help="the folder that holds bin64/drrun")
    add("--traces", type=Path, metavar="DIR", help="public traces, to replay beside libCacheSim")
    add("--tlb", default="host", help="this machine's TLB, for the gain from huge pages")
    add("--quick", action="store_true", help="tiny inputs, to see that everything runs")
    add("--cpu-time", action="store_true", help="count CPU time, when the machine is busy")
    add("--json", type=Path, metavar="FILE", help="also write the results as JSON")
    add("--write-docs", action="store_true", help="put the results in docs/performance.md")
    add("--scratch", type=Path, metavar="DIR", help="where to make the temporary folder")
    add("--keep", action="store_true", help="keep that folder, with its inputs and tapes")
    add("--verbose", "-v", action="store_true", help="show each command and its time")
    return made


def misuse(options: argparse.Namespace) -> str | None:
    for name in options.groups + options.without:
        if name not in GROUPS:
            return f"there is no group {name}; choose from {', '.join(GROUPS)}"
    if not (options.binary.is_file() and os.access(options.binary, os.X_OK)):
        return f"{options.binary} is no program: run `cargo build --release`, or give --binary"
    if options.dynamorio and not (options.dynamorio / "bin64/drrun").is_file():
        return f"{options.dynamorio} has no bin64/drrun: give the top folder of DynamoRIO"
    if options.write_docs and (options.quick or options.cpu_time):
        return "--write-docs takes the wall times of full runs: drop --quick and --cpu-time"
    for folder in (options.scratch, options.traces, options.json and options.json.parent):
        if folder and not folder.is_dir():
            return f"{folder} is no folder"
    if not shutil.which("cc"):
        return "the benchmark needs a C compiler named cc"
    return None


def measure(bench: Bench, name: str) -> Section:
    group = GROUPS[name]
    section = Section(name, group.title)
    start = time.monotonic()
    try:
        section.rows.extend(group.rows(bench))
    except CommandError as error:
        section.error = str(error)
    section.seconds = time.monotonic() - start
    print(render.markdown(section), flush=True)
    return section


def conditions(bench: Bench) -> str:
    tools = ", ".join([bench.once(["--version"]).stdout.strip(), *bench.peers.versions()])
    clock = "CPU" if bench.runner.cpu_time else "Wall"
    caveat = " The inputs are tiny, so the figures mean little." if bench.quick else ""
    return f"{clock} times on {machine.describe()}.\nMeasured: {tools}.{caveat}"


def benchmark(options: argparse.Namespace, folder: Path) -> int:
    repeat_for = 0 if options.quick or options.cpu_time else REPEAT_FOR_SECONDS
    runner = Runner(
        folder, cpu_time=options.cpu_time, repeat_for=repeat_for, verbose=options.verbose
    )
    peers = Peers(runner, options.dynamorio and options.dynamorio.resolve())
    binary = options.binary.resolve()
    traces = options.traces and options.traces.resolve()
    bench = Bench(binary, runner, peers, Workloads(folder), options.quick, options.tlb, traces)
    heading = conditions(bench)
    print(f"{heading}\n", flush=True)
    chosen = set(options.groups or GROUPS) - set(options.without)
    sections = [measure(bench, name) for name in GROUPS if name in chosen]

    print(render.tally(sections))
    if options.json:
        options.json.write_text(render.as_json(heading, sections), encoding="utf-8")
    sound = [section for section in sections if not section.error]
    if options.write_docs and sound:
        render.rewrite(PAGE, heading, sound, [group.title for group in GROUPS.values()])
    return int(len(sound) < len(sections))


def main() -> int:
    arguments = parser()
    options = arguments.parse_intermixed_args()
    if problem := misuse(options):
        arguments.error(problem)
    # Commands run in sessions of their own, so only our clean-up can end them.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="pagetape-bench-", dir=options.scratch)).resolve()
    try:
        return benchmark(options, folder)
    except (CommandError, OSError) as error:
        note(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        if options.keep:
            note(f"The inputs and tapes are in {folder}")
        else:
            shutil.rmtree(folder)


if __name__ == "__main__":
    sys.exit(main())
