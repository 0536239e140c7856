"""Measures qcpipe and its peer in one run, and prints the tables of docs/performance.md."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import peer
import polars as pl

ROOT = Path(__file__).resolve().parent.parent
TARGET_ERROR = 0.002
# The order at which both programs' series have converged well below the target.
ORDER = 128


@dataclass
class Run:
    seconds: float
    megabytes: float


def make(binary: str, folder: Path, pipeline: str, *settings: str, jobs: int = 2) -> Run:
    settings = ("accuracy.check=false", *settings)
    command = [binary, "make", pipeline, f"--jobs={jobs}", *(f"--set={setting}" for setting in settings)]
    # A child starts with its parent's peak memory, so a small process stands between this one and qcpipe.
    measure = "import resource, subprocess, sys, time; t = time.perf_counter(); "
    measure += "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    measure += "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    environment = {**os.environ, "QCPIPE_CACHE": str(folder / "cache")}
    output = subprocess.check_output([sys.executable, "-S", "-c", measure, *command], cwd=folder, env=environment)
    seconds, kilobytes = map(float, output.split())
    return Run(seconds, kilobytes * 1024 / 1e6)


def cold(binary: str, pipeline: str, *settings: str, jobs: int = 2) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return make(binary, Path(folder), pipeline, *settings, jobs=jobs)


def table(*rows: tuple[object, ...]) -> None:
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def kernels(rates: dict[str, Any]) -> None:
    peak, gemm = rates["peak"], rates["gemm"][0]
    table(
        ("Kernel, on one core", "Functions", "GFlop/s", "Of peak", "Of the GEMM"),
        ("fused multiply-adds alone", "", f"{peak:.1f}", "100%", ""),
        ("square GEMM", 2048, f"{gemm:.1f}", f"{gemm / peak:.0%}", "100%"),
        *(
            (name, k["size"], f"{k['gflops']:.1f}", f"{k['gflops'] / peak:.0%}", f"{k['gflops'] / gemm:.0%}")
            for name, k in rates["kernels"].items()
        ),
    )


def against_the_peer(binary: str, rates: dict[str, Any]) -> None:
    reference = pl.read_csv(ROOT / "tests/reference/dos.csv").filter(tiling="ammann-beenker")
    energies, expected = reference["energy"].to_numpy(), reference["dos"].to_numpy()
    model, sites = peer.build_model()
    step = min(peer.density(model, sites, energies, 1024, 16, 1)[1] for _ in range(3)) / (sites * 16 * 512) * 1e9
    own_step = rates["kernels"]["μ_n, cells of depth 6"]["nanoseconds"]

    # Its error is statistical, so it gets more vectors until it meets the target. Only the last run counts.
    vectors, error, seconds = 180, 1.0, 0.0
    while error > TARGET_ERROR and vectors < 20_000:
        vectors = round(vectors * np.sqrt(2))
        values, seconds = peer.density(model, sites, energies, ORDER, vectors, 2)
        error = float(np.abs(values - expected).max())

    # Depth 7 is the least that meets the target.
    settings = ("geometry.tiling=ammann-beenker", "basis.depth=7", f"moments.order={ORDER}")
    own = min(cold(binary, "dos", *settings).seconds for _ in range(3))
    with tempfile.TemporaryDirectory() as folder:
        make(binary, Path(folder), "dos", *settings)
        own_error = np.abs(pl.read_parquet(f"{folder}/results/dos/dos.parquet")["dos"].to_numpy() - expected).max()
    table(
        ("", "pybinding", "qcpipe", "Ratio"),
        ("ns per site, vector and step, one core", f"{step:.0f}", f"{own_step:.1f}", f"{step / own_step:.0f}×"),
        ("seconds to the DOS, two cores", f"{seconds:.1f} ({vectors} vectors)", f"{own:.2f}", f"{seconds / own:.0f}×"),
        ("its largest error", f"{error:.4f}", f"{own_error:.4f}", ""),
    )


def chern_scan(binary: str, rates: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = make(binary, folder, "chern_scan")
        warm = min(make(binary, folder, "chern_scan").seconds for _ in range(3))
        cache = sum(path.stat().st_size for path in (folder / "cache").rglob("*.parquet"))
        kernel = "observables.new={ kind = 'trace', kernel = 'E * fermi(E, 0.07, 0.025)' }"
        new_kernel = make(binary, folder, "chern_scan", kernel).seconds
    gain, gemm_gain = cold(binary, "chern_scan", jobs=1).seconds / first.seconds, rates["gemm"][1] / rates["gemm"][0]
    table(
        ("`chern_scan` on two cores", "Measured"),
        ("cold", f"{first.seconds:.1f} s"),
        ("warm", f"{warm:.2f} s"),
        ("warm, with a new kernel at all 202 points", f"{new_kernel:.2f} s"),
        ("memory", f"{first.megabytes:.0f} MB"),
        ("cache", f"{cache / 1e6:.0f} MB"),
        ("gain from the second thread", f"{gain:.2f}×, where the GEMM gains {gemm_gain:.2f}×"),
    )


def scaling(binary: str) -> None:
    common = ("geometry.tiling=ammann-beenker", "moments.order=1024", "mesh.kind=pbz")
    cases = [(6, 1065, 24, 325), (21, 11113, 24, 325), (6, 1065, 79, 3240)]
    runs = [cold(binary, "dos", *common, f"basis.depth={case[0]}", f"mesh.divisions={case[2]}") for case in cases]
    table(
        ("Cells", "k-points", "Seconds", "Memory"),
        *((c[1], c[3], f"{r.seconds:.1f}", f"{r.megabytes:.0f} MB") for c, r in zip(cases, runs, strict=True)),
    )


def main() -> None:
    binary, rates = sys.argv[1], json.loads(Path(sys.argv[2]).read_text())
    started = time.perf_counter()
    kernels(rates)
    against_the_peer(binary, rates)
    chern_scan(binary, rates)
    scaling(binary)
    print(f"Measured in {(time.perf_counter() - started) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
