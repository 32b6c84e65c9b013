"""Policies in Python, against the built-in ones that have the same definition."""

from collections import OrderedDict
from functools import partial
from pathlib import Path
from typing import Any

import pytest

import pagetape


class Fifo(pagetape.Policy):
    def __init__(self, frames: int) -> None:
        self.pages: OrderedDict[int, None] = OrderedDict()

    def insert(self, page: int) -> None:
        assert page not in self.pages
        self.pages[page] = None

    def evict(self) -> int:
        return self.pages.popitem(last=False)[0]

    def remove(self, page: int) -> None:
        del self.pages[page]


class Lru(Fifo):
    def hit(self, page: int) -> None:
        self.pages.move_to_end(page)


class MergingLru(Lru):
    merge_hits = True


def counts(rows: pagetape.Rows, policy: str) -> list[dict[str, Any]]:
    found = [row | {"policy": None} for row in rows if row["policy"] == policy]
    assert found
    return found


@pytest.mark.parametrize(
    "options", [{"model": "flat"}, {}, {"pin": "stack", "tlb": 16}, {"cluster": 4, "pool": "2:4"}]
)
def test_they_replay_as_the_built_in_ones(tape: pagetape.Trace, options: dict[str, Any]) -> None:
    policy: list[Any] = ["lru", Lru, MergingLru, "fifo", Fifo]
    rows = pagetape.replay(tape, policy, frames=[16, 24], **options)
    assert counts(rows, "Lru") == counts(rows, "MergingLru") == counts(rows, "lru")
    assert counts(rows, "Fifo") == counts(rows, "fifo") != counts(rows, "lru")


def test_every_hook_is_called(tape: pagetape.Trace, tmp_path: Path) -> None:
    calls = dict.fromkeys(["hit", "miss", "write", "forget", "resize"], 0)

    def count(name: str, _: int) -> None:
        calls[name] += 1

    class Counting(Fifo):
        def __init__(self, frames: int) -> None:
            super().__init__(frames)
            vars(self).update({name: partial(count, name) for name in calls})

    trace = tmp_path / "rw.txt"
    trace.write_text("1000 W\n1000 W\n2000 R\n1000 R\n3000 W\n1000 R\n1000 R\n")
    pagetape.replay(trace, Counting, frames=2, format="rw")
    assert calls == {"hit": 3, "miss": 4, "write": 3, "forget": 0, "resize": 0}
    pagetape.replay(tape, Counting, frames=16, model="linux")
    assert calls["forget"] > 0 and calls["resize"] > 0


def test_a_curve_goes_by_the_class_and_not_by_its_name(pages: Path) -> None:
    rows = pagetape.curve(pages, ["lru", Lru, type("opt", (Fifo,), {}), "fifo"], frames=[5, 20, 40])
    faults = [row["faults"] for row in rows]
    assert faults[0:3] == faults[3:6] != faults[6:9] == faults[9:12]


def test_a_sweep_never_serves_an_edited_policy_from_its_store(pages: Path) -> None:
    plan = pages.with_name("plan.toml")
    plan.write_text("traces = 'pages.txt'\npolicies = ['lru', 'fifo']\nframes = [5, 20]\n")
    for base, twin in [(Lru, slice(0, 2)), (Fifo, slice(2, 4))]:
        rows = pagetape.sweep(plan, policy=[type("Mine", (base,), {})])
        assert [row["policy"] for row in rows[4:]] == ["Mine", "Mine"]
        assert [row["faults"] for row in rows[4:]] == [row["faults"] for row in rows[twin]]
    rows = pagetape.sweep(traces=pagetape.open(pages), policy=[Lru, "lru"], frames=range(5, 8))
    assert len(rows) == 6 and counts(rows, "Lru") == counts(rows, "lru")


def test_parameters_are_part_of_the_name(pages: Path) -> None:
    class Tuned(Fifo):
        def __init__(self, frames: int, k: int) -> None:
            assert (frames, k) == (7, 2)
            super().__init__(frames)

    assert pagetape.replay(pages, partial(Tuned, k=2), frames=7)[0]["policy"] == "Tuned:k=2"


@pytest.mark.parametrize("victim", [0, 10**6, -1, None, "a", 2**80])
def test_a_victim_that_is_not_resident_is_an_error(pages: Path, victim: object) -> None:
    wrong = type("Wrong", (Fifo,), {"evict": lambda _: victim, "insert": lambda *_: None})
    message = rf"Wrong.evict\(\) returned {victim!r}, which is not resident"
    for run in (pagetape.replay, pagetape.curve):
        with pytest.raises(pagetape.PolicyError, match=message):
            run(pages, wrong, frames=3)
    with pytest.raises(pagetape.PolicyError, match=message):
        pagetape.sweep(traces=pages, policy=wrong, frames=3)


@pytest.mark.parametrize("method", ["__init__", "insert", "hit", "evict", "remove"])
def test_a_policy_s_own_exception_comes_through(tape: pagetape.Trace, method: str) -> None:
    with pytest.raises(ZeroDivisionError):
        pagetape.replay(tape, type("Failing", (Lru,), {method: lambda *_: 1 // 0}), frames=16)
