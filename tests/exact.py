"""Known answers that share no code with qcpipe: Bloch sums, a diagonalised approximant, and the reference tables."""

from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def gauss(x, width):
    return np.exp(-((x / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def fermi(x, kt):
    return (1 - np.tanh(x / (2 * kt))) / 2


def zone(points):
    axis = 2 * np.pi * (np.arange(points) + 0.5) / points
    return [k.ravel() for k in np.meshgrid(axis, axis)]


def square_dos(energies, width):
    """The Fourier transform of J0(2t)², with J0 as a mean over the zone of a chain."""
    times = np.arange(0, 9 / width, 0.1)
    bessel = np.cos(2 * np.outer(times, np.cos(np.pi * (np.arange(2000) + 0.5) / 2000))).mean(axis=1)
    terms = bessel**2 * np.exp(-((width * times) ** 2) / 2) * np.where(times == 0, 0.5, 1)
    return 0.1 * np.cos(np.outer(energies, times)) @ terms / np.pi


@cache
def square_levels():
    kx, ky = zone(900)
    return 2 * np.cos(kx) + 2 * np.cos(ky)


@cache
def fibonacci_levels(long, short, sites=1597, longs=987):
    """A ring, with the flux at which its nearest images cancel."""
    is_long = np.diff(np.arange(sites + 1) * longs // sites) == 1
    matrix = np.roll(np.diag(np.where(is_long, long, short).astype(complex)), 1, axis=1)
    matrix[-1, 0] *= 1j
    return np.linalg.eigvalsh(matrix + matrix.conj().T)


def fibonacci_dos(long, short, energies, width):
    """Two rings, extrapolated in their share of long bonds to that of the infinite chain."""
    rings = (987, 610), (1597, 987)
    a, b = (gauss(energies[:, None] - fibonacci_levels(long, short, *ring), width).mean(axis=1) for ring in rings)
    x, y = (longs / sites - (np.sqrt(5) - 1) / 2 for sites, longs in rings)
    return (b * x - a * y) / (x - y)


def sloped_chain_dos(slope, energies, width, sites=1597, longs=987):
    """A Fibonacci ring whose levels are `slope` times the place in the window, which is an interval of length τ."""
    places = (1 + np.sqrt(5)) / 2 * ((np.arange(sites) * longs % sites + 0.5) / sites - 0.5)
    matrix = np.roll(np.eye(sites, dtype=complex), 1, axis=1)
    matrix[-1, 0] *= 1j
    levels = np.linalg.eigvalsh(matrix + matrix.conj().T + np.diag(slope * places))
    return gauss(energies[:, None] - levels, width).mean(axis=1)


def qwz_transitions(m, points=300):
    """Half the splitting, and the interband elements of both currents, over the zone."""
    kx, ky = zone(points)
    zero = np.zeros_like(kx)

    def matrices(*vector):
        return np.einsum("ak,aij->kij", np.array(vector), PAULI)

    levels, states = np.linalg.eigh(matrices(np.sin(kx), np.sin(ky), m + np.cos(kx) + np.cos(ky)))
    currents = matrices(np.cos(kx), zero, -np.sin(kx)), matrices(zero, np.cos(ky), -np.sin(ky))
    return levels[:, 1], [np.einsum("ki,kij,kj->k", states[:, :, 0].conj(), j, states[:, :, 1]) for j in currents]


def qwz_optical(m, omegas, width, kt):
    """With the Fermi level in a gap so wide that no band is partly filled."""
    half, (jx, jy) = qwz_transitions(m)
    weights = (abs(jx) ** 2 + abs(jy) ** 2) / 2 * (1 - 2 * fermi(half, kt)) / (2 * half)
    lines = [(weights * (gauss(2 * half - w, width) + gauss(2 * half + w, width))).mean() for w in omegas]
    return 2 * np.pi**2 * np.array(lines)


def qwz_hall(m, levels, damping, kt):
    """Signed so that it is +1 in the gap for 0 < m < 2."""
    half, (jx, jy) = qwz_transitions(m)
    curvature = (jx * jy.conj()).imag / (4 * half**2 + damping**2)
    curvature *= np.sign(curvature.sum())
    return np.array([4 * np.pi * (curvature * (fermi(-half - e, kt) - fermi(half - e, kt))).mean() for e in levels])


def reference(name, tiling, column):
    table = pl.read_csv(Path(__file__).parent / f"reference/{name}.csv", infer_schema_length=None)
    table = table.filter(tiling=tiling, **({"basis": "limit"} if "basis" in table.columns else {}))
    return table.select(column).to_numpy() @ [1, 1j][: len(column)]


def of_bilayer(twist, kind, **columns):
    table = pl.read_csv(Path(__file__).parent / "reference/moire.csv", infer_schema_length=None)
    return table.filter(twist=twist, kind=kind, **columns)


def of_sites(case, **columns):
    table = pl.read_csv(Path(__file__).parent / "reference/sites.csv", infer_schema_length=None)
    return table.filter(case=case, **columns)
