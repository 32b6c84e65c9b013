"""What the tests share. They run on an installed wheel."""

import random
import subprocess
from pathlib import Path

import pytest

import pagetape

SAMPLES = Path(__file__).parents[2] / "sample-programs"


@pytest.fixture(scope="session")
def tape(tmp_path_factory: pytest.TempPathFactory) -> pagetape.Trace:
    """A recording of a program that locks, unlocks and frees pages."""
    folder = tmp_path_factory.mktemp("tape")
    program = folder / "pins-and-frees"
    subprocess.run(["cc", "-O1", "-g", "-o", program, SAMPLES / "pins-and-frees.c"], check=True)
    return pagetape.record([program], output=folder / "a.tape", duration="60s")


@pytest.fixture
def pages(tmp_path: Path) -> Path:
    """A list of 5,000 random references to 60 pages."""
    numbers = random.Random(1).choices(range(60), weights=range(1, 61), k=5000)
    path = tmp_path / "pages.txt"
    path.write_text("".join(f"{number}\n" for number in numbers))
    return path
