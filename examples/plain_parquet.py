"""Rebuilds one value of the DOS from the Parquet files alone. Run `qcpipe make dos` first, in the same folder."""

import subprocess

import numpy as np
import polars as pl


def stage(name: str) -> pl.DataFrame:
    return pl.read_parquet(subprocess.check_output(["qcpipe", "path", "dos", name], text=True).splitlines())


# Sum over k. `sectors` says which sets of moments make up a tiling, and how far each is shifted.
moments = stage("moments").group_by("set", "a", "b", "n").agg(mu=pl.col("weight").dot("mu"))
sectors = (
    stage("sectors").filter(tiling="penrose").join(moments.sort("n").group_by("set", "a", "b").agg("mu"), on="set")
)

nodes, dos = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048), 0.0
for a, b, shift, mu in sectors.select("a", "b", "shift", "mu").iter_rows():
    weights = (2 * np.polynomial.chebyshev.chebval(nodes, mu) - mu[0]) / len(nodes)
    dos += weights @ np.exp(-0.5 * ((a * nodes + b + shift + 1.0) / 0.1) ** 2) / (0.1 * np.sqrt(2 * np.pi))

print(dos, pl.read_parquet("results/dos/dos.parquet").filter(tiling="penrose", energy=-1.0)["dos"].item())
