"""Rebuilds the DOS from qcpipe's per-k moments with pandas, checks it against qcpipe's, and plots it.

Run it with `qcpipe` on the PATH, or with $QCPIPE naming the binary.
"""

import os
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebval

QCPIPE = os.environ.get("QCPIPE", "qcpipe")
WIDTH = 0.1


def stage(name: str) -> pd.DataFrame:
    paths = subprocess.check_output([QCPIPE, "path", "dos", name], text=True).splitlines()
    return pd.concat(map(pd.read_parquet, paths))


subprocess.run([QCPIPE, "make", "dos"], check=True)

moments = stage("moments")
moments["term"] = moments["weight"] * moments["mu"]
result = stage("dos")
result["rebuilt"] = 0.0

# The moments define a weight on each Chebyshev node, against which any kernel can be summed.
nodes = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
for sector in stage("sectors").to_dict("records"):
    own = moments[moments["set"] == sector["set"]]
    mu = own.groupby("n")["term"].sum().to_numpy()
    weights = (2 * chebval(nodes, mu) - mu[0]) / len(nodes)
    levels = own["a"].iloc[0] * nodes + own["b"].iloc[0] + sector["shift"]
    rows = result["tiling"] == sector["tiling"]
    distances = (result["energy"][rows].to_numpy()[:, None] - levels) / WIDTH
    result.loc[rows, "rebuilt"] += np.exp(-0.5 * distances**2) @ weights / (WIDTH * np.sqrt(2 * np.pi))

difference = (result["rebuilt"] - result["dos"]).abs().max()
print(f"It differs from qcpipe's by {difference:.1e}")
assert difference < 1e-10

curves = result.pivot_table(index="energy", columns="tiling", values="rebuilt")
curves.plot(xlabel="Energy (eV)", ylabel="DOS (states / eV / site)")
plt.savefig("results/dos_pandas.png", dpi=150)
