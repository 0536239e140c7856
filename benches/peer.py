"""The same model in pybinding, on a periodic approximant of the Ammann-Beenker tiling."""

import itertools
import time
from typing import Any

import numpy as np
import pybinding as pb
from numpy.typing import NDArray

Array = NDArray[np.float64]

# p/q stands for √2 in internal space, which makes the tiling periodic with 8,119 sites in a cell.
P, Q = 41, 29
ANGLES = np.arange(4) * np.pi / 4
PARALLEL = np.array([np.cos(ANGLES), np.sin(ANGLES)])
INTERNAL = np.array([[1, -P / Q / 2, 0, P / Q / 2], [0, P / Q / 2, -1, P / Q / 2]])
PERIODS = np.array([[P, Q, 0, -Q], [0, Q, P, Q]])
HOPS = np.array([*np.eye(4, dtype=int), [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [1, 0, 0, 1]])
ONSITE = np.array([[0.7, 0, 0], [0, -2.3, -1j], [0, 1j, -2.3]])
BOUNDS = (-4.55, 1.39)


def hop_matrix(z: Array) -> Array:
    length = float(np.hypot(*z))
    x, y = 0.17 * z / length
    block: Array = np.array([[-0.17, x, y], [-x, 0.34, 0], [-y, 0, 0.34]]) / length**2
    return block


def in_window(n: NDArray[np.int64]) -> bool:
    normals = np.array([-INTERNAL[1], INTERNAL[0]]).T
    reach = np.abs(normals @ INTERNAL).sum(axis=1) / 2
    return bool(np.all(np.abs(normals @ (INTERNAL @ n + [1.3e-4, 0.7e-4])) < reach))


def build_model() -> tuple[Any, int]:
    """One spin sector in double precision, and its number of sites."""
    side = P + Q * np.sqrt(2)
    lattice = pb.Lattice(a1=[side, 0], a2=[0, side])
    lattice.register_hopping_energies({f"t{j}": hop_matrix(PARALLEL @ hop) for j, hop in enumerate(HOPS)})
    sites = [np.zeros(4, dtype=np.int64)]
    names = {tuple(sites[0]): "0"}
    lattice.add_one_sublattice("0", [0, 0], ONSITE)
    bonds = []
    for site in sites:
        for (j, hop), sign in itertools.product(enumerate(HOPS), (1, -1)):
            if not in_window(site + sign * hop):
                continue
            cell = np.floor(PARALLEL @ (site + sign * hop) / side + 0.5 + 1e-6).astype(int)
            target = site + sign * hop - cell @ PERIODS
            if tuple(target) not in names:
                names[tuple(target)] = str(len(sites))
                lattice.add_one_alias(str(len(sites)), "0", PARALLEL @ target)
                sites.append(target)
            if sign == 1:
                bonds.append((cell, names[tuple(site)], names[tuple(target)], f"t{j}"))
    lattice.add_hoppings(*bonds)
    model = pb.Model(lattice, pb.translational_symmetry(), pb.force_double_precision())
    assert model.hamiltonian.dtype == np.complex128
    return model, len(sites)


def measure(
    model: Any, bounds: tuple[float, float], order: int, vectors: int, threads: int
) -> tuple[Array, Array, float]:
    """The spectrum as nodes with weights, and the processor time that pybinding took."""
    kpm = pb.kpm(model, bounds, pb.dirichlet_kernel(), num_threads=threads, silent=True)
    a, b = kpm.scaling_factors
    # pybinding has no Gaussian kernel, so it gives the undamped series on Chebyshev nodes.
    angles = np.pi * (np.arange(1024) + 0.5) / 1024
    nodes = b - a * np.cos(angles)
    started = time.process_time()
    series = kpm.calc_dos(nodes, broadening=np.pi * a / order, num_random=vectors).data
    return nodes, series * a * np.sin(angles) * np.pi / len(angles), time.process_time() - started


def broadened(nodes: Array, weights: Array, energies: Array, width: float) -> Array:
    gaussians = np.exp(-0.5 * ((energies[:, None] - nodes) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    density: Array = gaussians @ weights
    return density


def density(model: Any, sites: int, energies: Array, order: int, vectors: int, threads: int) -> tuple[Array, float]:
    """The DOS of both spins under a Gaussian of width 0.1 eV, and the processor time that pybinding took."""
    nodes, weights, seconds = measure(model, BOUNDS, order, vectors, threads)
    return broadened(nodes, 2 * weights / sites, energies, 0.1), seconds
