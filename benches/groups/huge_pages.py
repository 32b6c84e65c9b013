"""The predicted gain from huge pages, against native runs with the remedy that was printed."""

import json
import re
import shutil
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bench import Bench
from process import Command
from results import TIMES, Row, at_least, at_most
from turns import in_turns
from workloads import python

SETTING = Path("/sys/kernel/mm/transparent_hugepage/enabled")
LIBRARIES = Path("/usr/lib/x86_64-linux-gnu")
# What is tried where pagetape sees nothing to gain.
USUAL_REMEDY = "GLIBC_TUNABLES=glibc.malloc.hugetlb=1 LD_BIND_NOW=1"
LEAST_SHARE = 0.03
PAIRS = 7

SQL = """
create table t(id integer primary key, k integer, v text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < {0})
insert into t select i, i * 7919 % 400009, printf('%0100d', i * 31) from n;
create index by_k on t(k);
select count(*), max(b.v) from t a join t b on b.id = a.k;
"""
PERL = "my %h; $h{{$_ * 7919 % 1000003}} = $_ for 1..{0}; my $s; $s += $h{{$_}} for keys %h"
AWK = 'BEGIN {{ for (i = 0; i < {0}; i++) a[i * 7919 % 1000003 "x"] = i; for (k in a) s += a[k] }}'
DICTIONARY = """
table = {{i * 7919 % 10000019: None for i in range({0})}}
print(sum(i in table for i in range({0})))
"""
NUMPY = """
import numpy
order = numpy.random.default_rng(1).permutation({0})
print(order[order][order].sum())
"""
JQ = "[range({0}) | {{a: ., b: (. * 7919 % 100003)}}] | sort_by(.b) | length"
JAVA = """
public class Table {{
    public static void main(String[] arguments) {{
        var table = new java.util.HashMap<Long, Long>();
        for (long i = 0; i < {0}; i++) table.merge(i * 2654435761L % 1000003, i, Long::sum);
    }}
}}
"""


class Program(NamedTuple):
    name: str
    command: Command
    is_installed: bool


def _program(name: str, *command: str | Path, allocator: str = "") -> Program:
    if not allocator:
        return Program(name, command, bool(shutil.which(command[0])))
    library = LIBRARIES / allocator
    return Program(name, ["env", f"LD_PRELOAD={library}", *command], library.exists())


def _tuned_on(bench: Bench) -> Iterator[Program]:
    """The costs of a fault and a walk were chosen on these."""
    scale, text = bench.sized(100, 1), bench.workloads.text
    yield _program("xz", "xz", "-6", "-T1", "-c", text(20_000 * scale))
    yield _program("gzip", "gzip", "-c", text(80_000 * scale))
    yield _program("bzip2", "bzip2", "-c", text(80_000 * scale))
    yield _program("sort", "sort", "--parallel=1", text(400_000 * scale))
    yield _program("sqlite3", "sqlite3", ":memory:", SQL.format(4000 * scale))
    yield _program("perl", "perl", "-e", PERL.format(6000 * scale))
    yield _program("mawk", "mawk", AWK.format(7000 * scale))
    yield _program("cc", "cc", "-O2", "-S", "-o", "-", bench.workloads.c_source(scale * 6 // 10))


def _held_out(bench: Bench) -> Iterator[Program]:
    scale, text = bench.sized(100, 1), bench.workloads.text
    yield _program("zstd", "zstd", "-12", "--single-thread", "-c", text(80_000 * scale))
    yield _program("python", python(), "-S", "-c", DICTIONARY.format(14_000 * scale))
    yield _program("jq", "jq", "-n", JQ.format(1500 * scale))
    yield _program("sha512sum", "sha512sum", *[text(400_000 * scale)] * 5)
    perl = "perl", "-e", PERL.format(6000 * scale)
    yield _program("perl on jemalloc", *perl, allocator="libjemalloc.so.2")
    yield _program("perl on mimalloc", *perl, allocator="libmimalloc.so.2")
    bench.file("Table.java").write_text(JAVA.format(50_000 * scale))
    if shutil.which("javac"):
        bench.runner.once(["javac", "Table.java"])
    java = "java", "-XX:+UseSerialGC", "-Xms512m", "-cp", ".", "Table"
    yield Program("java", java, bool(shutil.which("javac")))
    probe = subprocess.run([python(), "-c", "import numpy"], capture_output=True, check=False)
    yield Program("numpy", [python(), "-c", NUMPY.format(60_000 * scale)], not probe.returncode)


def _remedied(command: Command, action: str | None) -> Command:
    """The command as the printed action would have a user change it."""
    if action and (option := re.search(r"-XX:\S+\w", action)):
        return [command[0], option[0], *command[1:]]
    variables = re.findall(r"\w+=\S*\w", action or "") or USUAL_REMEDY.split()
    return ["env", *variables, *command]


def _predicted(bench: Bench, program: Program) -> dict[str, Any]:
    tape = bench.file("huge-pages.tape")
    record: Command = [bench.binary, "record", "--engine", "pages", "-o", tape, "--"]
    bench.runner.once([*record, *program.command], into=bench.file("output"))
    remedy: dict[str, Any] = json.loads(bench.once(["huge-pages", tape, "--json"]).stdout)
    tape.unlink()
    return remedy


def _measured(bench: Bench, plain: Command, remedied: Command) -> tuple[float, float]:
    """The medians of the plain run's seconds, and of those saved."""
    pairs = [in_turns([plain, remedied], bench.runner.folder) for _ in range(bench.sized(PAIRS, 1))]
    saved = statistics.median(before - after for before, after in pairs)
    return statistics.median(before for before, _ in pairs), saved


def _rows_of(bench: Bench, programs: Iterator[Program], which: str) -> Iterator[Row]:
    verdicts, in_range = [], []
    for program in programs:
        measure = f"Error of the predicted gain, {program.name}"
        if not program.is_installed:
            yield Row(measure, None, TIMES, None, "it is not installed")
            continue
        remedy = _predicted(bench, program)
        seconds, saved = _measured(
            bench, program.command, _remedied(program.command, remedy["action"])
        )
        low, gain, high = (remedy[f"gain{part}_ns"] / 1e9 for part in ("_low", "", "_high"))
        gains = saved >= LEAST_SHARE * seconds
        verdicts.append(gains == (remedy["verdict"] == "gain"))
        basis = (
            f"{remedy['verdict']}, {gain * 1e3:.0f} ms ({low * 1e3:.0f} to {high * 1e3:.0f}) "
            f"against {saved * 1e3:.0f} ms of {seconds * 1e3:.0f}"
        )
        if gains:
            in_range.append(low <= saved <= high)
            yield Row(measure, 100 * abs(gain / saved - 1), "%", at_most(33.3), basis)
        else:
            yield Row(f"Native gain, {program.name}", 100 * saved / seconds, "%", None, basis)
    for measure, found in (("Right verdicts", verdicts), ("Gains inside their range", in_range)):
        if found:
            basis = f"{sum(found)} of {len(found)}"
            yield Row(
                f"{measure}, {which}", 100 * statistics.mean(found), "%", at_least(100), basis
            )


def rows(bench: Bench) -> Iterator[Row]:
    if not SETTING.exists() or "[madvise]" not in SETTING.read_text():
        yield Row("Predicted gain", None, TIMES, None, f"{SETTING} is not set to madvise")
        return
    yield from _rows_of(bench, _tuned_on(bench), "programs tuned on")
    yield from _rows_of(bench, _held_out(bench), "programs held out")
