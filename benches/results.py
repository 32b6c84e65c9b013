"""Figures, their targets, and how they are written."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

MB = 1e6
TIMES = "x"


@dataclass(frozen=True)
class Target:
    bound: float
    at_least: bool

    def met_by(self, value: float) -> bool:
        return value >= self.bound if self.at_least else value <= self.bound


def at_least(bound: float) -> Target:
    return Target(bound, at_least=True)


def at_most(bound: float) -> Target:
    return Target(bound, at_least=False)


# Memory that does not grow with a trace still varies a little with how its threads were scheduled.
FLAT = at_most(1.25)


@dataclass(frozen=True)
class Row:
    """One figure. Without a value it was skipped, and `basis` says why."""

    measure: str
    value: float | None
    unit: str
    target: Target | None = None
    basis: str = ""

    @property
    def verdict(self) -> str | None:
        if self.value is None:
            return "skipped"
        if self.target is None:
            return None
        return "met" if self.target.met_by(self.value) else "missed"


@dataclass
class Section:
    """The rows of one group, up to its `error` if it had one."""

    group: str
    title: str
    rows: list[Row] = field(default_factory=list)
    error: str | None = None
    seconds: float = 0


def mean_row(measure: str, rows: Sequence[Row], target: Target | None) -> Row:
    mean = statistics.geometric_mean(row.value for row in rows if row.value is not None)
    return Row(f"{measure}, geometric mean", mean, rows[0].unit, target)


def range_row(measure: str, rows: Sequence[Row], target: Target | None) -> Row:
    """The geometric mean, with the least and the greatest."""
    values = [row.value for row in rows if row.value is not None]
    basis = f"from {figure(min(values))} to {figure(max(values))}"
    return replace(mean_row(measure, rows, target), basis=basis)


def flat_memory(measure: str, longer: int, shorter: int) -> Row:
    return Row(measure, longer / shorter, TIMES, FLAT, f"{size(longer)} against {size(shorter)}")


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def count(number: float) -> str:
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= scale:
            return f"{figure(number / scale)} {prefix}"
    return f"{number:.0f}"


def size(number: float) -> str:
    return f"{figure(number / MB)} MB"


def rate(per_second: float) -> str:
    return f"{count(per_second)}/s"


def against(seconds: float, other: float) -> str:
    return f"{figure(seconds)} s against {figure(other)} s"
