"""Times libCacheSim's simulation loop alone, once for each line that it reads.

Usage: libcachesim_loop.py ORACLE_GENERAL wall|cpu

A line is `POLICY FRAMES`, and the answer is a line of JSON. The trace stays mapped between runs.
"""

import importlib
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

lcs: Any = importlib.import_module("libcachesim")

CACHES: dict[str, Callable[..., Any]] = {
    "lru": lcs.LRU,
    "clock": partial(lcs.Clock, init_freq=1),
    "arc": lcs.ARC,
    "s3-fifo": lcs.S3FIFO,
    "sieve": lcs.Sieve,
    "opt": lcs.Belady,
}
# Doublings of the hash table beyond the cache's size. Its default of 2^24 buckets is far slower.
HEADROOM = (0, 2, 4)
TUNING_SHARE = 8


class Loop:
    """The simulations of one trace."""

    def __init__(self, path: str, clock: Callable[[], float]) -> None:
        self.reader = lcs.TraceReader(path, lcs.TraceType.ORACLE_GENERAL_TRACE)
        self.requests = int(self.reader.get_num_of_req())
        self.clock = clock
        self.hashpowers: dict[tuple[str, int], int] = {}

    def run(self, policy: str, frames: int, power: int, requests: int = -1) -> tuple[float, float]:
        """Seconds and miss ratio. Making and freeing the cache is not timed."""
        cache = CACHES[policy](cache_size=frames, hashpower=power)
        start = self.clock()
        miss_ratio, _ = cache.process_trace(self.reader, 0, requests)
        return self.clock() - start, float(miss_ratio)

    def tuned(self, policy: str, frames: int) -> dict[str, float]:
        if not self.hashpowers:
            # The reader maps the file: fault it in before anything is timed.
            self.run("lru", frames, frames.bit_length() + 2)
        if (policy, frames) not in self.hashpowers:
            sample = max(self.requests // TUNING_SHARE, min(self.requests, 4 * frames))
            self.hashpowers[policy, frames] = min(
                (frames.bit_length() + more for more in HEADROOM),
                key=lambda power: self.run(policy, frames, power, sample)[0],
            )
        hashpower = self.hashpowers[policy, frames]
        seconds, miss_ratio = self.run(policy, frames, hashpower)
        return {
            "seconds": seconds,
            "requests": self.requests,
            "misses": round(miss_ratio * self.requests),
            "hashpower": hashpower,
        }


def main(path: str, clock: str) -> None:
    # The library logs to standard output, which must hold only the answers.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        loop = Loop(path, time.process_time if clock == "cpu" else time.perf_counter)
        for line in sys.stdin:
            policy, frames = line.split()
            print(json.dumps(loop.tuned(policy, int(frames))), file=answers, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
