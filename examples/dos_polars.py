"""Rebuilds the DOS from qcpipe's per-k moments with Polars, checks it against qcpipe's, and plots it.

Run it with `qcpipe` on the PATH, or with $QCPIPE naming the binary.
"""

import os
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from numpy.polynomial.chebyshev import chebvander

QCPIPE = os.environ.get("QCPIPE", "qcpipe")
WIDTH = 0.1


def stage(name: str) -> pl.LazyFrame:
    return pl.scan_parquet(subprocess.check_output([QCPIPE, "path", "dos", name], text=True).splitlines())


subprocess.run([QCPIPE, "make", "dos"], check=True)

# Sum over k. `sectors` says which sets of moments make up each tiling, and how far each is shifted.
averaged = stage("moments").group_by("set", "a", "b", "n").agg((pl.col("weight") * pl.col("mu")).sum().alias("mu"))
spectra = averaged.sort("n").group_by("set", "a", "b").agg("mu")
sectors = stage("sectors").join(spectra, on="set").collect()

nodes = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
for (tiling,), expected in stage("dos").collect().group_by("tiling", maintain_order=True):
    energy = expected["energy"].to_numpy()
    dos = np.zeros_like(energy)
    for a, b, shift, mu in sectors.filter(tiling=tiling).select("a", "b", "shift", "mu").iter_rows():
        # Any function of the energy can stand here.
        kernel = np.exp(-0.5 * ((a * nodes + b + shift - energy[:, None]) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi))
        coefficients = 2 * kernel @ chebvander(nodes, len(mu) - 1) / len(nodes)
        coefficients[:, 0] /= 2
        dos += coefficients @ mu
    difference = np.abs(dos - expected["dos"].to_numpy()).max()
    print(f"{tiling}: differs from qcpipe's by {difference:.1e}")
    assert difference < 1e-10
    plt.plot(energy, dos, label=str(tiling))

plt.gca().set(xlabel="Energy (eV)", ylabel="DOS (states / eV / site)")
plt.legend()
plt.savefig("results/dos_polars.png", dpi=150)
