"""Measures qcpipe and its peer in one run, and prints the tables of docs/performance.md."""

import json
import os
import platform
import re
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
# Depth 7 is the least that meets the target.
DOS = ("geometry.tiling=ammann-beenker", "basis.depth=7", f"moments.order={ORDER}")
UNCHECKED = "accuracy.check=false"
SINGLE = "moments.precision=single"
TABLES_ONLY = "--no-pictures"


@dataclass
class Run:
    seconds: float
    processor: float
    megabytes: float


def make(binary: str, folder: Path, pipeline: str, *settings: str, jobs: int = 2) -> Run:
    flags = (setting if setting.startswith("--") else f"--set={setting}" for setting in settings)
    command = [binary, "make", pipeline, f"--jobs={jobs}", *flags]
    # A child starts with its parent's peak memory, so a small process stands between this one and qcpipe.
    measure = "import resource, subprocess, sys, time; t = time.perf_counter(); "
    measure += "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    measure += "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    measure += "print(time.perf_counter() - t, used.ru_utime + used.ru_stime, used.ru_maxrss)"
    environment = {**os.environ, "QCPIPE_CACHE": str(folder / "cache")}
    output = subprocess.check_output([sys.executable, "-S", "-c", measure, *command], cwd=folder, env=environment)
    seconds, processor, kilobytes = map(float, output.split())
    return Run(seconds, processor, kilobytes * 1024 / 1e6)


def cold(binary: str, pipeline: str, *settings: str, jobs: int = 2) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return make(binary, Path(folder), pipeline, *settings, jobs=jobs)


def table(*rows: tuple[object, ...]) -> None:
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    fields = dict(re.findall(r"^(.*?)\s*: (.*)$", info.read_text(), re.MULTILINE)) if info.exists() else {}
    if "model name" not in fields:
        return platform.machine()
    return f"{fields['model name']} (family {fields.get('cpu family')}, model {fields.get('model')})"


def kernels(rates: dict[str, Any]) -> None:
    print(f"{processor_name()}. A square GEMM in double precision reaches {rates['gemm'][0]:.1f} GFlop/s.\n")
    for instructions in rates["sets"]:
        peak = instructions["peak"]
        rows = []
        for kernel in instructions["kernels"]:
            double, single = kernel["double"], kernel["single"]
            times = (f"{own['nanoseconds']:.1f}" for own in (double, single))
            shares = (f"{own['gflops'] / peak:.0%}" for own in (double, single))
            rows.append((kernel["name"], double["size"], *times, *shares))
        title = f"{instructions['name']}, peak {peak:.1f} GFlop/s"
        table((title, "Functions", "ns, double", "ns, single", "Of peak, double", "Of peak, single"), *rows)


def against_the_peer(binary: str, rates: dict[str, Any]) -> None:
    reference = pl.read_csv(ROOT / "tests/reference/dos.csv").filter(tiling="ammann-beenker")
    energies, expected = reference["energy"].to_numpy(), reference["dos"].to_numpy()
    started = time.process_time()
    model, sites = peer.build_model()
    building = time.process_time() - started
    step = min(peer.density(model, sites, energies, 1024, 16, 1)[1] for _ in range(3)) / (sites * 16 * 512) * 1e9
    own_steps = [rates["sets"][0]["kernels"][0][precision]["nanoseconds"] for precision in ("double", "single")]

    # Its error is statistical, so it gets more vectors until it meets the target. Only the last run counts.
    vectors, error, seconds = 511, 1.0, 0.0
    while error > TARGET_ERROR and vectors < 20_000:
        vectors = round(vectors * np.sqrt(2))
        values, seconds = peer.density(model, sites, energies, ORDER, vectors, 1)
        error = float(np.abs(values - expected).max())

    seconds += building
    own_seconds, own_errors = [], []
    given = (*DOS, f"moments.bounds={list(peer.BOUNDS)}", UNCHECKED, TABLES_ONLY)
    for settings in (given, (*given, SINGLE)):
        own_seconds.append(np.median([cold(binary, "dos", *settings, jobs=1).processor for _ in range(9)]))
        with tempfile.TemporaryDirectory() as folder:
            make(binary, Path(folder), "dos", *settings)
            own = pl.read_parquet(f"{folder}/results/dos/dos.parquet")["dos"].to_numpy()
            own_errors.append(np.abs(own - expected).max())
    table(
        ("", "pybinding", "qcpipe, double", "qcpipe, single"),
        (
            "ns per site, vector and step, one core",
            f"{step:.0f}",
            *(f"{own:.1f} ({step / own:.0f}×)" for own in own_steps),
        ),
        (
            "processor seconds to the DOS",
            f"{seconds:.1f} ({vectors} vectors)",
            *(f"{own:.2f} ({seconds / own:.0f}×)" for own in own_seconds),
        ),
        ("its largest error", *(f"{own:.4f}" for own in (error, *own_errors))),
    )


def chern_scan(binary: str, rates: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = make(binary, folder, "chern_scan")
        warm = min(make(binary, folder, "chern_scan").seconds for _ in range(3))
        cache = sum(path.stat().st_size for path in (folder / "cache").rglob("*.parquet"))
        kernel = "observables.new={ kind = 'trace', kernel = 'E * fermi(E, 0.07, 0.025)' }"
        new_kernel = make(binary, folder, "chern_scan", kernel).seconds
        new_width = make(binary, folder, "chern_scan", "observables.dos.width=0.03").seconds
    gain, gemm_gain = cold(binary, "chern_scan", jobs=1).seconds / first.seconds, rates["gemm"][1] / rates["gemm"][0]
    table(
        ("`chern_scan` on two cores", "Measured"),
        ("cold", f"{first.seconds:.1f} s"),
        ("warm", f"{warm:.2f} s"),
        ("warm, with a new kernel at all 202 points", f"{new_kernel:.2f} s"),
        ("warm, with a new width for the whole DOS map", f"{new_width:.2f} s"),
        ("memory", f"{first.megabytes:.0f} MB"),
        ("cache", f"{cache / 1e6:.0f} MB"),
        ("gain from the second thread", f"{gain:.2f}×, where the GEMM gains {gemm_gain:.2f}×"),
    )


def scaling(binary: str) -> None:
    common = (UNCHECKED, "geometry.tiling=ammann-beenker", "moments.order=1024", "mesh.kind=pbz")
    cases = [(6, 1065, 24, 325), (21, 11113, 24, 325), (6, 1065, 79, 3240)]
    runs = [cold(binary, "dos", *common, f"basis.depth={case[0]}", f"mesh.divisions={case[2]}") for case in cases]
    table(
        ("Cells", "k-points", "Seconds", "Memory"),
        *((c[1], c[3], f"{r.seconds:.1f}", f"{r.megabytes:.0f} MB") for c, r in zip(cases, runs, strict=True)),
    )


def paper_cutoff(binary: str, tilings: list[str]) -> None:
    rows = []
    for tiling in tilings:
        with tempfile.TemporaryDirectory() as name:
            folder, setting = Path(name), f"geometry.tiling={tiling}"
            first = make(binary, folder, "paper_cutoff", setting)
            cache = sum(path.stat().st_size for path in (folder / "cache").rglob("*.parquet"))
            again = make(binary, folder, "paper_cutoff", setting, "mesh.k=[[2.1, -1.3]]")
        times = (f"{seconds:.0f} s" for seconds in (first.seconds - again.seconds, again.seconds))
        rows.append((tiling, *times, f"{first.megabytes / 1e3:.1f} GB", f"{cache / 1e9:.1f} GB"))
    table(("`paper_cutoff` on two cores", "The basis", "One momentum", "Memory", "Cache"), *rows)


def main() -> None:
    binary, rates = sys.argv[1], json.loads(Path(sys.argv[2]).read_text())
    started = time.perf_counter()
    kernels(rates)
    against_the_peer(binary, rates)
    chern_scan(binary, rates)
    scaling(binary)
    paper_cutoff(binary, ["ammann-beenker", *(["penrose"] if os.environ.get("WITH_PENROSE") else [])])
    print(f"Measured in {(time.perf_counter() - started) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
