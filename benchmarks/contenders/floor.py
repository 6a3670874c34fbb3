"""The floor: plain uproot, with its default settings, reads the needed branches and does nothing else."""

import time

import uproot
from workload import CHUNK, Workload


def run(workload: Workload) -> dict:
    events, opening = 0, 0.0
    for name in workload.files:
        began = time.perf_counter()
        with uproot.open(name, array_cache=None) as file:
            tree = file["events"]
            opening += time.perf_counter() - began
            branches = [tree[branch] for branch in workload.branches]
            for start in range(0, tree.num_entries, CHUNK):
                arrays = [branch.array(entry_start=start, entry_stop=start + CHUNK) for branch in branches]
                events += len(arrays[0])
    return {"events": events, "open_seconds": opening}
