# %% [markdown]
# # Try a policy of your own
#
# Segmented LRU against the built-in policies, on a recording of `sort`. Run this as a script, or
# cell by cell in an editor or with Jupytext. It needs pandas and matplotlib.

# %%
import random
import tempfile
from collections import OrderedDict
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import pagetape

# %% [markdown]
# A new page is on probation, and a hit protects it. Victims come from probation first.


# %%
class SegmentedLru(pagetape.Policy):
    # It keeps only an order, so the last of a page's hits will do.
    merge_hits = True

    def __init__(self, frames: int, protected_share: float = 0.8) -> None:
        self.most_protected = int(protected_share * frames)
        self.probation: OrderedDict[int, None] = OrderedDict()
        self.protected: OrderedDict[int, None] = OrderedDict()

    def insert(self, page: int) -> None:
        self.probation[page] = None

    def hit(self, page: int) -> None:
        self.remove(page)
        self.protected[page] = None
        if len(self.protected) > self.most_protected:
            self.insert(self.protected.popitem(last=False)[0])

    def evict(self) -> int:
        return (self.probation or self.protected).popitem(last=False)[0]

    def remove(self, page: int) -> None:
        del (self.protected if page in self.protected else self.probation)[page]


# %% [markdown]
# Record a program. `pagetape.open` would take a shared tape, a URL or another tool's trace instead.

# %%
with tempfile.TemporaryDirectory() as folder:
    numbers = Path(folder, "numbers")
    numbers.write_text("".join(f"{n}\n" for n in random.Random(1).sample(range(10**9), 5000)))
    trace = pagetape.record(["sort", "-o", numbers, numbers])

# %% [markdown]
# Replay it under every policy, in five shares of its footprint.

# %%
rows = pagetape.replay(
    trace, policy=[*pagetape.policies(), SegmentedLru], memory=["10%", "20%", "30%", "50%", "75%"]
)
faults = pd.DataFrame(rows).pivot(index="frames", columns="policy", values="faults")
over_opt = faults.div(faults["opt"], axis=0).mean().sort_values()
print(over_opt.round(2).to_string(header=False))

# %%
figure, (curves, ranking) = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
curves.plot(faults, color="lightgrey", linewidth=0.8)
for name, colour in [("opt", "black"), ("lru", "tab:blue"), ("SegmentedLru", "tab:red")]:
    curves.plot(faults[name], "o-", color=colour, label=name)
curves.set(xlabel="Frames", ylabel="Faults", yscale="log")
curves.legend()
colours = ["tab:red" if name == "SegmentedLru" else "lightgrey" for name in over_opt.index]
ranking.barh(over_opt.index, over_opt, color=colours)
ranking.set(xlabel="Mean faults over opt's", xscale="log")
ranking.invert_yaxis()
figure.savefig("new_policy.png", dpi=120)
