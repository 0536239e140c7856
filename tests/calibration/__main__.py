"""Runs the cases with the seeds from FIRST up to END, and prints the figures of docs/accuracy.md."""

import os
import sys
import time

# Each case gets one core.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .cases import figures, measure


def reported(seed):
    started, own = time.monotonic(), measure(seed)
    covered = f"{(own.ratios <= 1).mean():4.0%} {own.ratios.max():6.2f}" if len(own.ratios) else " " * 11
    margin = f"{np.median(own.margins):7.1f}" if len(own.margins) else " " * 7
    label = f"{seed:5} {own.family:12} {own.kind:18} {'chosen' if own.is_chosen else 'given ':6}"
    remark = "unknown" if own.is_excused else "warned" * bool(own.warnings)
    print(f"{label} {covered} {margin} {time.monotonic() - started:5.1f} s {remark} {own.fault}", flush=True)
    return own


with ThreadPoolExecutor(os.cpu_count()) as pool:
    outcomes = list(pool.map(reported, range(int(sys.argv[1]), int(sys.argv[2]))))
for family in [*sorted({own.family for own in outcomes}), "all"]:
    found = figures([own for own in outcomes if family in (own.family, "all")])
    print(f"{family:12}", ", ".join(f"{name} {value:.3g}" for name, value in found.items()))
