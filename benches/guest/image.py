"""Makes the guest's disk from this machine's own programs, so that both run the same bytes."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from process import ROOT, CommandError

DISK_BYTES = 3 << 30


def kernel() -> Path | None:
    """`PAGETAPE_KERNEL`, or else the one that `get-kernel` unpacked, or an installed one."""
    if chosen := os.environ.get("PAGETAPE_KERNEL"):
        return Path(chosen)
    folders = ROOT / "target/guest/boot", Path("/boot")
    found = (path for folder in folders for path in folder.glob("vmlinuz-6.12.*-cloud-amd64"))
    return next(found, None)


def output_of(*command: str | Path) -> str:
    path = os.environ.get("PATH", os.defpath) + ":/usr/sbin"
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, env=os.environ | {"PATH": path}
    )
    if done.returncode:
        raise CommandError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _libraries(program: Path) -> list[Path]:
    listed = subprocess.run(["ldd", program], capture_output=True, text=True, check=False).stdout
    return [Path(path) for path in re.findall(r"(/\S+) \(0x", listed)]


def _copy(path: Path, root: Path) -> None:
    copy = root / (path.parent.resolve() / path.name).relative_to("/")
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        shutil.copytree(path, copy, symlinks=True, dirs_exist_ok=True)
    elif not copy.exists():
        shutil.copy2(path, copy)


def make_disk(disk: Path, work: Path, needs: Iterable[Path]) -> None:
    """A disk with `work` at /work, and the programs and folders in `needs` at their own paths."""
    root = disk.with_suffix(".root")
    shutil.rmtree(root, ignore_errors=True)
    for folder in ("dev", "proc", "sys", "tmp", "usr/bin", "usr/lib", "usr/lib64"):
        (root / folder).mkdir(parents=True)
    for name in ("bin", "lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    for path in (Path("/etc/ld.so.cache"), *needs):
        for needed in (path, *([] if path.is_dir() else _libraries(path))):
            _copy(needed, root)
    shutil.copytree(work, root / "work", symlinks=True)
    (root / "work/out").mkdir(exist_ok=True)
    output_of("cc", "-O1", "-static", "-o", root / "init", Path(__file__).with_name("init.c"))
    with disk.open("wb") as file:
        file.truncate(DISK_BYTES)
    eager = "lazy_itable_init=0,lazy_journal_init=0"
    output_of("mkfs.ext4", "-q", "-b", "4096", "-E", eager, "-d", root, disk)
    shutil.rmtree(root)
