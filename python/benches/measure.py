"""The measurements of the benchmark's `python` group, as JSON. Times are CPU seconds.

Usage: measure.py installed | pages TRACE | policy TRACE ORACLE_GENERAL FRAMES
"""

import json
import sys
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

try:
    import pagetape
except ImportError:
    print("false")
    sys.exit()


class Lru(pagetape.Policy):
    """It hears of every hit, as the plugin does."""

    def __init__(self, frames: int) -> None:
        self.pages: OrderedDict[int, None] = OrderedDict()

    def insert(self, page: int) -> None:
        self.pages[page] = None

    def hit(self, page: int) -> None:
        self.pages.move_to_end(page)

    def evict(self) -> int:
        return self.pages.popitem(last=False)[0]

    def remove(self, page: int) -> None:
        del self.pages[page]


def best(work: Callable[[], int]) -> tuple[int, float]:
    def once() -> tuple[int, float]:
        start = time.process_time()
        return work(), time.process_time() - start

    return min(once() for _ in range(3))


def plugin_misses(path: str, frames: int) -> int:
    import libcachesim as lcs

    def insert(pages: OrderedDict[int, None], request: Any) -> None:  # noqa: ANN401
        pages[request.obj_id] = None

    cache = lcs.PluginCache(
        cache_size=frames,
        cache_init_hook=lambda _: OrderedDict(),
        cache_hit_hook=lambda pages, request: pages.move_to_end(request.obj_id),
        cache_miss_hook=insert,
        cache_eviction_hook=lambda pages, _: pages.popitem(last=False)[0],
        cache_remove_hook=lambda pages, page: pages.pop(page, None),
        cache_free_hook=lambda pages: pages.clear(),
        hashpower=16,
    )
    reader = lcs.TraceReader(path, lcs.TraceType.ORACLE_GENERAL_TRACE)
    miss_ratio, _ = cache.process_trace(reader)
    return round(float(miss_ratio) * int(reader.get_num_of_req()))


def measure(arguments: list[str]) -> object:
    match arguments:
        case ["pages", path]:
            trace = pagetape.open(path)
            return best(lambda: sum(len(batch["page"]) for batch in trace.pages()))
        case ["policy", path, exported, frames]:
            ours = best(
                lambda: pagetape.replay(path, Lru, frames=frames, model="flat")[0]["faults"]
            )
            return ours, best(lambda: plugin_misses(exported, int(frames)))
        case _:
            return True


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1:])))
