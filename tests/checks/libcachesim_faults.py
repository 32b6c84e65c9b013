"""Prints libCacheSim's misses as JSON. Usage: libcachesim_faults.py TRACE POLICY,... FRAMES,..."""

import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import libcachesim as lcs

CACHES: dict[str, Callable[..., Any]] = {
    "fifo": lcs.FIFO,
    "lru": lcs.LRU,
    "clock": partial(lcs.Clock, init_freq=1),
    "opt": lcs.Belady,
    "lfu": lcs.LFU,
    "arc": lcs.ARC,
    "2q": lcs.TwoQ,
    "sieve": lcs.Sieve,
}


def faults(path: str, policy: str, frames: int) -> int:
    kind = (
        lcs.TraceType.LCS_TRACE
        if path.endswith(".lcs")
        else lcs.TraceType.ORACLE_GENERAL_TRACE
    )
    reader = lcs.TraceReader(path, kind)
    cache = CACHES[policy](cache_size=frames, hashpower=12)
    miss_ratio, _ = cache.process_trace(reader)
    return round(float(miss_ratio) * int(reader.get_num_of_req()))


def main(path: str, policies: str, sizes: str) -> None:
    rows = [
        (policy, frames, faults(path, policy, int(frames)))
        for policy in policies.split(",")
        for frames in sizes.split(",")
    ]
    print(json.dumps(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
