"""Checks that every command's JSON has all that an earlier release's has, with equal values.

Usage: same_json.py OLD_BINARY NEW_BINARY [TRACE or FOLDER ...]

Both binaries read the given traces, and tapes of the sample programs that the old one records.
New fields are allowed. Each difference is printed, and makes the status 1 unless CORRECTED
explains it.
"""

import hashlib
import json
import math
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

SAMPLES = Path(__file__).resolve().parents[2] / "sample-programs"

# Results that were wrong before: patterns for the command line and the field, and the reason.
CORRECTED = [
    (
        r"^slice .*--(kind|reduce)",
        r"instructions|digest",
        "a slice keeps its instruction count",
    ),
    (
        r"^slice .*\.tape --skip",
        r"digest",
        "a slice of a recording tells what was resident",
    ),
    (
        r"^(slice|import|repair|pack)",
        r"bytes|bits_per_reference|sha256",
        "tapes are of version 2",
    ),
    (
        r"^run ",
        r"top\.length",
        "tables by caller and by allocation follow the earlier ones",
    ),
    (
        r"^run ",
        r"findings|next",
        "findings are ranked, and the memory limit leads them",
    ),
    (
        r"faults\.tape|^sweep",
        r"warning|notes",
        "a fault tape's limits are told in full",
    ),
    (
        r"^(curve|replay) faults\.tape",
        r"knee|best_page_size",
        "no verdict is drawn from what a fault tape cannot answer",
    ),
]

# A tape's name, the flags of `record`, and the sample with its arguments.
RECORDINGS = [
    ("counts", "", "known-counts.S"),
    ("matrix", "", "matrix.c columns 256"),
    ("phases", "", "phases.c"),
    ("huge", "", "random-access.c 4096 20000 huge"),
    ("window", "--skip 200k --limit 100k --every 200k", "hot-and-scan.c 64 128 400"),
    ("faults", "--engine fault --window 64", "loop-scan.c"),
    ("forks", "", "capture/processes/fork-and-spawn.c"),
    ("threads", "", "names/workers.c"),
    ("remap", "", "capture/memory/remap.c"),
    ("buffers", "", "capture/memory/buffers.c"),
]

REFS = "--refs 7,0,1w,2,0,3w,0,4,2,3,0,3,2,1,2,0,1,7,0,1"
WITHOUT_TRACE = [
    "policies",
    "tlbs",
    f"replay {REFS} --frames 3,4 --policy fifo,lru,clock,opt --steps",
    f"curve {REFS} --policy lru,opt,fifo",
    f"working-set {REFS} --window 4",
]
# ALL stands for every policy of the old release.
ON_EACH_TRACE = [
    "info {} --symbols",
    "verify {}",
    "dump {} --limit 3000",
    "replay {}",
    "replay {} --policy ALL --memory 30%",
    "replay {} --model flat,linux --frames 16,unlimited --tlb skylake,16x4",
    "replay {} --memory 256K --page-size 1K,4K,64K --data-only --warmup 100",
    "replay {} --memory 8M,unlimited --tlb zen4 --huge always,madvise",
    "replay {} --frames 48 --policy clock,mglru --wired 2 --pool 2:6 --read-ahead 8 --cost disk",
    "replay {} --frames 48 --cluster 4 --evict-batch 3 --clean-every 500 --pin stack",
    "curve {} --policy lru,opt,clock",
    "curve {} --target 1%,1.5x",
    "curve {} --sample 25%",
    "working-set {} --window 100,10k",
    "mix {} --memory 60% --degree 1,3 --allocation global,equal --load-control none,working-set",
    "top {}",
    "top {} --by mapping --metric walks",
    "top {} --by line --metric references",
    "top {} --by variable",
]
# These write a file, which `info` then describes.
WRITERS = [
    "import {}",
    "slice {} --limit 5",
    "slice {} --skip 4 --limit 50k",
    "slice {} --kind store",
    "slice {} --reduce 8",
    "repair {}",
    "pack {} --redact",
]
EXPORTS = ["csv", "pages", "oracle-general"]


def call(binary, words, folder):
    command = [binary, *words]
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=600,
        check=False,
    )


def answer(binary, words, folder):
    """The status of a command, and what it gives as JSON."""
    if words[0] == "export":
        done = call(binary, words, folder)
        return {
            "status": done.returncode,
            "sha256": hashlib.sha256(done.stdout).hexdigest(),
        }
    if words[0] in ("import", "slice", "repair", "pack"):
        status = call(binary, [*words, "-o", "written"], folder).returncode
        return (
            {"status": status}
            if status
            else answer(binary, ["info", "written"], folder)
        )
    if words[0] == "sweep":
        words = [*words, "--store", tempfile.mkdtemp(dir=folder)]
    done = call(binary, [words[0], "--json", *words[1:]], folder)
    text = done.stderr if words[0] == "run" and not done.returncode else done.stdout
    try:
        return {"status": done.returncode, **json.loads(text)}
    except ValueError:
        return {"status": done.returncode}


def differences(old, new, path=""):
    """The places where `new` lacks something of `old` or has another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "(absent)"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path}.length", len(old), len(new)
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{path}.{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=1e-9):
            yield path, old, new
    elif old != new:
        yield path, old, new


def record_samples(old, folder):
    for name, flags, command in RECORDINGS:
        source, *arguments = command.split()
        own = re.search(r"^// cc: (.*)", (SAMPLES / source).read_text(), re.MULTILINE)
        build = ["cc", "-O1", "-g", "-pthread", "-o", name, SAMPLES / source]
        subprocess.run(build + (own[1].split() if own else []), cwd=folder, check=True)
        words = [
            "record",
            "-o",
            f"{name}.tape",
            *flags.split(),
            "--",
            f"./{name}",
            *arguments,
        ]
        call(old, words, folder).check_returncode()
        yield f"{name}.tape"


def files_in(paths):
    for path in map(Path, paths):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and file.suffix not in (".md", ".tsv"):
                yield str(file.resolve())


def commands(old, traces, folder):
    policies = ",".join(
        row["name"] for row in answer(old, ["policies"], folder)["results"]
    )
    yield from (line.split() for line in WITHOUT_TRACE)
    yield ["run", "--", "./counts"]
    yield [
        "run",
        "--memory",
        "16K,32K",
        "--policy",
        "lru,opt",
        "--tlb",
        "zen4",
        "--",
        "./counts",
    ]
    for trace in traces:
        for line in (
            ON_EACH_TRACE + WRITERS + [f"export {{}} --to {to}" for to in EXPORTS]
        ):
            yield [
                trace if word == "{}" else word
                for word in line.replace("ALL", policies).split()
            ]
    plan = f"traces = {json.dumps(traces)}\npolicies = ['lru', 'arc']\nmemory = ['40%', '64K']\n"
    Path(folder, "plan.toml").write_text(
        plan + "tlbs = ['none', '64']\nread_ahead = [0, 4]\n"
    )
    yield ["sweep", "plan.toml"]


def main():
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    old, new = (Path(path).resolve() for path in sys.argv[1:3])
    tally = Counter()
    with tempfile.TemporaryDirectory() as folder:
        traces = [*record_samples(old, folder), *files_in(sys.argv[3:])]
        for words in commands(old, traces, folder):
            line, unexplained, reasons = " ".join(words), [], set()
            before = answer(old, words, folder)
            for path, was, now in differences(before, answer(new, words, folder)):
                fits = {
                    reason
                    for command, field, reason in CORRECTED
                    if re.search(command, line) and re.search(field, path)
                }
                reasons |= fits
                if not fits:
                    unexplained.append(
                        f"  {path[1:]}: {was!r:.150} became {now!r:.150}"
                    )
            if unexplained:
                print(
                    f"{line:.200}: {len(unexplained)} differ",
                    *unexplained[:6],
                    sep="\n",
                    flush=True,
                )
                tally["differ"] += 1
            else:
                same = f"{words[0]} refused by both" if before["status"] else "equal"
                tally[
                    f"corrected: {'; '.join(sorted(reasons))}" if reasons else same
                ] += 1
    for verdict, count in sorted(tally.items()):
        print(f"{count:6} {verdict}")
    sys.exit(1 if tally["differ"] else 0)


if __name__ == "__main__":
    main()
