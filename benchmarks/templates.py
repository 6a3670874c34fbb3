"""Time a million templates drawn from the paper's prior: python benchmarks/templates.py"""

import time

import numpy as np

from qstar_coffea.theory import Templates, default_parameters, prior_std

SETS = 1_000_000


def main() -> None:
    omega = np.random.default_rng(1).normal(default_parameters()[:3], prior_std(), (SETS, 3))
    for observable in "q_star", "qT":
        wall, cpu = time.perf_counter(), time.process_time()
        shares = Templates(observable)(omega)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{observable}: {len(shares):,} templates in {wall:.1f} s ({cpu:.1f} s CPU)")


if __name__ == "__main__":
    main()
