"""The DOS of graphene twisted by 30° in qcpipe, and in pybinding on flakes; and the time of the flat bands."""

import itertools
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import peer
import polars as pl
import pybinding as pb
from peer import Array
from report import ROOT, SINGLE, UNCHECKED, cold, make, table
from scipy.spatial import cKDTree

A, HEIGHT, TWIST, WIDTH, TARGET = 2.46, 3.35, np.pi / 6, 0.25, 1e-4
AXES = A * np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
BOUNDS, ORDER = (-12.0, 7.2), 160
# Beyond this distance a hop between the sheets is below 3e-4 eV.
REACH = 6.0
ROWS = pl.read_csv(ROOT / "tests/reference/moire.csv", infer_schema_length=None).filter(twist=30, kind="dos")
ENERGIES, REFERENCE = ROWS["energy"].to_numpy(), ROWS["value"].to_numpy()


def hopping(r: Array, dz: Array) -> Array:
    upright, decay = (dz / r) ** 2, 0.184 * A
    pi, sigma = -2.7 * np.exp((A / np.sqrt(3) - r) / decay), 0.48 * np.exp((HEIGHT - r) / decay)
    value: Array = pi * (1 - upright) + sigma * upright
    return value


def flake(radius: float, offset: Array) -> Any:
    """In real single precision. Its first atom lies at the origin, and the upper sheet is moved by `offset` cells."""
    steps = np.arange(-int(radius / 2), int(radius / 2) + 1)
    cells = np.array(list(itertools.product(steps, steps)))
    sheet = np.concatenate([cells, cells + 1 / 3]) @ AXES
    turn = np.array([[np.cos(TWIST), np.sin(TWIST)], [-np.sin(TWIST), np.cos(TWIST)]])
    heights = np.repeat([0, HEIGHT], len(sheet))
    atoms = np.column_stack([np.concatenate([sheet, (sheet + offset @ AXES) @ turn]), heights])
    atoms = atoms[np.hypot(atoms[:, 0], atoms[:, 1]) < radius]
    atoms = np.roll(atoms, -np.linalg.norm(atoms, axis=1).argmin(), axis=0)
    pairs = cKDTree(atoms).query_pairs(REACH, output_type="ndarray")
    apart = atoms[pairs[:, 0]] - atoms[pairs[:, 1]]
    pairs = pairs[(apart[:, 2] != 0) | (np.linalg.norm(apart, axis=1) < 5)]

    def energy(x1: Array, y1: Array, z1: Array, x2: Array, y2: Array, z2: Array) -> Array:
        return hopping(np.sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2 + (z1 - z2) ** 2), z1 - z2).astype(np.float32)

    lattice = pb.Lattice(a1=[1, 0])
    lattice.add_one_sublattice("first", [0, 0])
    sites = pb.site_generator(name="others", energy=0)(lambda: tuple(atoms[1:].T.astype(np.float32)))
    bonds = pb.hopping_generator("pair", energy=1)(lambda: (pairs[:, 0], pairs[:, 1]))
    model = pb.Model(lattice, sites, bonds, pb.hopping_energy_modifier(energy))
    assert model.hamiltonian.dtype == np.float32 and model.hamiltonian.shape[0] == len(atoms)
    return model


def error_of(nodes: Array, weights: Array) -> float:
    return float(np.abs(peer.broadened(nodes, weights, ENERGIES, WIDTH) - REFERENCE).max())


def by_offsets(radius: float, divisions: int) -> tuple[float, float, float]:
    """The local DOS of the central atom, over a grid of offsets. By symmetry all atoms have the same mean.

    Returns its error, the seconds of the recurrences, and those with the building of the flakes.
    """
    weights, seconds, started = np.zeros(1024), 0.0, time.perf_counter()
    for offset in itertools.product(range(divisions), repeat=2):
        model = flake(radius, np.array(offset) / divisions)
        kpm = pb.kpm(model, BOUNDS, pb.dirichlet_kernel(), num_threads=2, silent=True)
        (a, b), angles = kpm.scaling_factors, np.pi * (np.arange(1024) + 0.5) / 1024
        nodes, before = b - a * np.cos(angles), time.perf_counter()
        series = kpm.calc_ldos(nodes, broadening=np.pi * a / ORDER, position=[0, 0, 0]).data
        seconds += time.perf_counter() - before
        weights += series * a * np.sin(angles) * np.pi / len(angles) / divisions**2
    return error_of(nodes, weights), seconds, time.perf_counter() - started


def by_trace(radius: float, vectors: int) -> tuple[str, str, str]:
    """The usual way: a stochastic trace over the whole flake, edge and all."""
    model = flake(radius, np.zeros(2))
    atoms = model.hamiltonian.shape[0]
    started = time.perf_counter()
    nodes, weights, _ = peer.measure(model, BOUNDS, ORDER, vectors, 2)
    seconds = time.perf_counter() - started
    name = f"pybinding, {vectors} random vectors on {atoms:,} atoms"
    return name, f"{error_of(nodes, weights / atoms):.1e}", f"{seconds:.3g}"


def of_qcpipe(binary: str, name: str, *settings: str) -> tuple[str, str, str]:
    only = "{ kind = 'dos', " + f"width = {WIDTH}, energy = {ENERGIES.tolist()} }}"
    numerics = ("mesh.divisions=60", "moments.order=192", *settings)
    with tempfile.TemporaryDirectory() as folder:
        run = make(binary, Path(folder), "graphene_quasicrystal", f"observables={{ dos = {only} }}", *numerics)
        values = pl.read_parquet(f"{folder}/results/graphene_quasicrystal/dos.parquet")["dos"].to_numpy()
    return name, f"{np.abs(values - REFERENCE).max():.1e}", f"{run.seconds:.2g}"


def main() -> None:
    binary = sys.argv[1]
    rows = [of_qcpipe(binary, "qcpipe"), of_qcpipe(binary, "qcpipe, single and unchecked", SINGLE, UNCHECKED)]
    for radius, divisions in sorted(itertools.product((40, 50, 60, 80), (2, 3, 4, 5)), key=np.prod):
        error, seconds, with_building = by_offsets(radius, divisions)
        if error <= TARGET:
            break
    name = f"pybinding, the central atom of {divisions**2} flakes of radius {radius} Å"
    rows.append((name, f"{error:.1e}", f"{seconds:.2g}, or {with_building:.2g} with building them"))
    table(("DOS at 30°", "Largest error", "Seconds"), *rows, by_trace(150, 16), by_trace(400, 32))
    print(f"The 200 points of `flat_bands` take {cold(binary, 'flat_bands').seconds:.2g} s.")


if __name__ == "__main__":
    main()
