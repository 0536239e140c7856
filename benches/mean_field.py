"""Times the mean field of the infinite tiling beside that of a diagonalised approximant, to the same accuracy."""

import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from report import TABLES_ONLY, make, table

TARGETS = (0.01, 0.001)
CASES = {"superconductor": "pairing", "antiferromagnet": "moment"}
ONLY = "observables={ z = { kind = 'order', by = 'coordination' } }"
SIZES = (40, 80, 120, 200, 240, 320, 480, 850, 1393, 2200, 3500)


def solved(binary: str, pipeline: str, *settings: str) -> tuple[dict[int, float], float, int, int]:
    """Returns the order on the sites of each coordination, the processor seconds, the sites and the iterations."""
    with tempfile.TemporaryDirectory() as folder:
        run = make(binary, Path(folder), pipeline, ONLY, TABLES_ONLY, *settings, jobs=1)
        rows = pl.read_parquet(Path(folder, "results", pipeline, "z.parquet"))
        meta = pl.read_parquet_metadata(next(Path(folder, "cache/mean_field").glob("*.parquet")))
    values = dict(zip(rows["coordination"], rows[CASES[pipeline]], strict=True))
    return values, run.processor, int(meta["size"]), int(re.findall(r'"iterations":(\d+)', meta["outcome"])[0])


def error(values: dict[int, float], truth: dict[int, float]) -> float:
    return max(abs(values.get(key, 0) / truth[key] - 1) for key in truth)


def lapack_seconds(pipeline: str, sites: int) -> float:
    """Times the diagonalisations of one iteration in NumPy, in case those are quicker than qcpipe's own."""
    rows, times = (2 * sites, 1) if pipeline == "superconductor" else (sites, 2)
    matrix: NDArray[np.float64] = np.random.default_rng(1).normal(size=(rows, rows))
    started = time.process_time()
    np.linalg.eigh(matrix)
    return times * (time.process_time() - started)


def approximants(binary: str, pipeline: str, truth: dict[int, float]) -> Iterator[tuple[int, float, float]]:
    """Yields the sites, the error and the seconds of ever larger approximants."""
    for size in SIZES:
        # This tolerance ends the loop at the residual that the cells have.
        sample = f"sample={{ shape = 'periodic', sites = {size} }}", "accuracy.tolerance=2"
        values, seconds, sites, iterations = solved(binary, pipeline, *sample)
        yield sites, error(values, truth), min(seconds, iterations * lapack_seconds(pipeline, sites))


def main(binary: str) -> None:
    rows = []
    for pipeline in CASES:
        truth = solved(binary, pipeline, "accuracy.tolerance=0.0005")[0]
        values, own, *_ = solved(binary, pipeline)
        larger = approximants(binary, pipeline, truth)
        sites, off, seconds = next(larger)
        for target in TARGETS:
            while off > target and (following := next(larger, None)):
                sites, off, seconds = following
            of_cells, of_dense = (f"{error(values, truth):.2%}", f"{own:.1f}"), (sites, f"{off:.2%}", f"{seconds:.1f}")
            rows.append((f"`{pipeline}`", f"{target:.1%}", *of_cells, *of_dense, f"{seconds / own:.1f}"))
    table(("Case", "Target", "Cells: error", "Seconds", "Approximant: sites", "Error", "Seconds", "Ratio"), *rows)


if __name__ == "__main__":
    main(sys.argv[1])
