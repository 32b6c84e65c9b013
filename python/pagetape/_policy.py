"""Policies that are written in Python."""

from collections.abc import Callable, Iterable
from functools import partial
from types import SimpleNamespace
from typing import TypeAlias

from . import _native
from ._errors import PolicyError, UsageError
from ._flags import items


class Policy:
    """A replacement policy. It is made once for each row, with the frames that it may fill.

    A page is a small number, which may come back as another page once it is freed. The simulator
    keeps residency, dirty bits and pins. A fault is `miss`, an `evict` if memory is full, and
    `insert`. Only `insert`, `evict` and `remove` must be written.
    """

    merge_hits: bool = False
    """Allows a page's hits between two other calls to come as just the last one.

    That is many times faster, and changes nothing for a policy that keeps only order or bits.
    """

    def __init__(self, frames: int) -> None:
        self.frames = frames

    def insert(self, page: int) -> None:
        """Takes a page that was loaded or unpinned."""
        raise PolicyError(f"{type(self).__name__} needs a method insert(page)")

    def evict(self) -> int:
        """Gives up one of the pages that it holds, of which there is at least one."""
        raise PolicyError(f"{type(self).__name__} needs a method evict()")

    def remove(self, page: int) -> None:
        """Drops a page that it holds, because that was freed or pinned."""
        raise PolicyError(f"{type(self).__name__} needs a method remove(page), for frees and pins")

    def hit(self, page: int) -> None:
        """A page that it holds was referenced."""

    def miss(self, page: int) -> None:
        """A page that it does not hold was referenced, and will be inserted."""

    def write(self, page: int) -> None:
        """The reference of the last `hit` or `insert` was a write."""

    def forget(self, page: int) -> None:
        """A page that it evicted was freed or pinned, so its history no longer applies."""

    def resize(self, frames: int) -> None:
        """Pins changed its share of memory. If it holds too many pages, evictions follow."""


Factory: TypeAlias = Callable[[int], Policy]
Policies: TypeAlias = str | Factory | Iterable[str | Factory]
Choice: TypeAlias = str | tuple[str, Callable[[int], object]]


def policies() -> list[str]:
    """The names of the built-in policies."""
    return _native.policies()


def choices(policy: Policies | None) -> list[Choice]:
    found: list[Choice] = []
    for item in [] if policy is None else items(policy):
        if isinstance(item, str):
            found += item.split(",")
        elif callable(item):
            found.append((_name(item), partial(_hooks, item)))
        else:
            raise TypeError(f"a policy is a name or a subclass of pagetape.Policy, not {item!r}")
    if policy is not None and not found:
        raise UsageError("the list of policies is empty")
    return found


def _name(factory: object) -> str:
    """`partial(Mine, k=2)` is `Mine:k=2`, as a built-in policy is spelt."""
    if isinstance(factory, partial):
        parameters = (f"{key}={value}" for key, value in factory.keywords.items())
        return ":".join([_name(factory.func), *parameters])
    return str(getattr(factory, "__name__", type(factory).__name__))


def _hooks(factory: Callable[[int], object], frames: int) -> SimpleNamespace:
    """A new policy's methods, with `None` for those that do nothing, which saves the calls."""
    policy = factory(frames)
    if not isinstance(policy, Policy):
        raise PolicyError(
            f"{_name(factory)}({frames}) gave {policy!r}, which is no pagetape.Policy"
        )
    hooks = {name: getattr(policy, name) for name in ("insert", "evict", "remove")}
    for name in ("hit", "miss", "write", "forget", "resize"):
        method = getattr(policy, name)
        is_inherited = getattr(method, "__func__", None) is getattr(Policy, name)
        hooks[name] = method if callable(method) and not is_inherited else None
    return SimpleNamespace(**hooks, merge_hits=bool(policy.merge_hits))
