"""The real-space route beside pybinding: processor time to the same error, with building the sample on both sides."""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import peer
import polars as pl
import pybinding as pb
from numpy.typing import NDArray
from peer import Array
from report import ROOT, TABLES_ONLY, UNCHECKED, Run, make, table

Integers = NDArray[np.int64]
Ratio = tuple[int, int]
# A setting counts once the mean of the largest errors of so many independent runs meets the target.
RUNS = 3
# The reference is qcpipe's own, from a cell and a count that leave about a tenth of the target.
REFERENCE = ("basis.sites=100000", "basis.vectors=2048")


@dataclass(eq=False)
class Case:
    name: str
    tiling: str
    width: float
    # The series has converged well below the target at this order.
    order: int
    bound: float
    target: float
    # Rows of tests/reference, whose distance from the reference is printed.
    known: pl.DataFrame
    # These rational slopes give pybinding's cells, the most promising first.
    ratios: tuple[Ratio, ...]
    flux: float = 0
    disorder: float = 0


def cases() -> list[Case]:
    solid, plane = (pl.read_csv(ROOT / f"tests/reference/{name}.csv") for name in ("icosahedral", "samples"))
    solid = solid.filter(pl.col("energy") < 7.05, width=0.2)
    name, roots = "ammann-beenker", ((99, 70), (41, 29), (239, 169))
    in_field, disordered = (plane.filter(tiling=name, case=case) for case in ("flux-0.1", "disorder-3"))
    return [
        Case("icosahedral", "icosahedral", 0.2, 160, 6.8, 5e-4, solid, ((21, 13), (13, 8), (34, 21))),
        Case("Ammann-Beenker, flux 0.1", name, 0.1, 200, 4.4, 1e-3, in_field, roots, flux=0.1),
        Case("Ammann-Beenker, disorder 3", name, 0.2, 136, 5.8, 1e-3, disordered, roots, disorder=3),
    ]


def bonds_in_window(steps: Integers, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """Each whole point of the window is one site of the cell. Returns them, and where each step leads, or −1."""
    dimension, reach = steps.shape[1], int(np.abs(steps).sum(axis=0).max()) // 2 + 1
    points = np.indices((2 * reach + 1,) * dimension).reshape(dimension, -1).T - reach
    shift = rng.uniform(-0.5, 0.5, dimension)
    for face in itertools.combinations(steps, dimension - 1):
        normal = np.cross(face[0], face[1]) if dimension == 3 else face[0][::-1] * [1, -1]
        points = points[np.abs(points @ normal + shift @ normal) < np.abs(steps @ normal).sum() / 2]
    places = np.full((4 * reach + 1,) * dimension, -1, dtype=np.int32)
    places[tuple((points + 2 * reach).T)] = np.arange(len(points))
    return points, np.array([places[tuple((points + step + 2 * reach).T)] for step in steps])


def window_steps(tiling: str, ratio: Ratio) -> Integers:
    """The internal steps, where p/q stands for τ or √2."""
    p, q = ratio
    if tiling == "icosahedral":
        return np.array([[p, -q, 0], [-p, -q, 0], [0, p, -q], [0, -p, -q], [-q, 0, p], [-q, 0, -p]])
    return np.array([[p, 0], [-q, q], [0, -p], [q, q]])


def peierls_phases(flux: float, ratio: Ratio, points: Integers) -> NDArray[np.complex64]:
    """By step and site of Ammann-Beenker, in Landau's gauge along the periods."""
    p, q = ratio
    periods = peer.PARALLEL @ np.array([[q, p, q, 0], [-q, 0, q, p]]).T
    moves = np.linalg.solve(periods, peer.PARALLEL).T
    # These lattice vectors move a site by one point of the window.
    lifts = (p * p - 2 * q * q) * np.array([[p, q, 0, -q], [0, -q, -p, -q]])
    # The offset keeps the cell's edge off the sites, where round-off would decide which side they are on.
    here = (points @ (lifts @ moves) + 0.123456789) % 1
    there = here + moves[:, None]
    turns = (here + there)[..., 0] / 2 * moves[:, None, 1] - np.floor(there[..., 0]) * there[..., 1]
    phases: NDArray[np.complex64] = np.exp(2j * np.pi * round(flux * np.linalg.det(periods)) * turns).astype("c8")
    return phases


def peer_model(case: Case, ratio: Ratio, rng: np.random.Generator) -> Any:
    """In single precision, and real unless there is a field. A site's x is its number."""
    points, ends = bonds_in_window(window_steps(case.tiling, ratio), rng)
    lattice = pb.Lattice(a1=[1, 0])
    lattice.add_one_sublattice("first", [0, 0])
    numbers = np.arange(1, len(points), dtype=np.float32)
    parts = [
        pb.site_generator(name="others", energy=0)(lambda: (numbers, 0 * numbers, 0 * numbers)),
        pb.hopping_generator("edge", energy=-1)(lambda: (np.nonzero(ends >= 0)[1], ends[ends >= 0])),
    ]
    if case.disorder:
        levels = case.disorder * rng.uniform(-0.5, 0.5, len(points)).astype(np.float32)
        parts.append(pb.onsite_energy_modifier(lambda x: levels[x.astype(int)]))
    if case.flux:
        phases = peierls_phases(case.flux, ratio, points)

        def in_field(energy: Array, x1: Array, x2: Array) -> Any:
            first, second = x1.astype(int), x2.astype(int)
            forwards = (phases[:, first] * (ends[:, first] == second)).sum(axis=0)
            return energy * (forwards + (phases[:, second] * (ends[:, second] == first)).sum(axis=0).conj())

        parts.append(pb.hopping_energy_modifier(is_complex=True)(in_field))
    model = pb.Model(lattice, *parts)
    assert model.hamiltonian.dtype == (np.complex64 if case.flux else np.float32)
    return model


@cache
def of_the_peer(case: Case, ratio: Ratio, vectors: int, seed: int) -> tuple[Array, float, int]:
    """The DOS, the processor time and the sites."""
    started = time.process_time()
    model = peer_model(case, ratio, np.random.default_rng(seed))
    nodes, weights, _ = peer.measure(model, (-case.bound, case.bound), case.order, vectors, 1)
    seconds, sites = time.process_time() - started, model.hamiltonian.shape[0]
    return peer.broadened(nodes, weights / sites, case.known["energy"].to_numpy(), case.width), seconds, sites


def symmetrised(case: Case, ratio: Ratio, vectors: int, seed: int) -> tuple[Array, float, int]:
    """qcpipe finds by itself that these spectra are symmetric, and a user of pybinding may know it too."""
    values, seconds, sites = of_the_peer(case, ratio, vectors, seed)
    assert np.allclose(case.known["energy"], -case.known["energy"][::-1])
    return (values + values[::-1]) / 2, seconds, sites


def run_qcpipe(binary: str, case: Case, *settings: str, jobs: int = 1) -> tuple[Array, Run]:
    dos = f"kind = 'dos', width = {case.width}, energy = {case.known['energy'].to_list()}"
    model = f"kind = 'vertex', hopping = -1, flux = {case.flux}, disorder = {case.disorder}"
    with tempfile.TemporaryDirectory() as name:
        text = f"geometry.tiling = '{case.tiling}'\nmodel = {{ {model} }}\nobservables.dos = {{ {dos} }}"
        Path(name, "p.toml").write_text(text)
        run = make(binary, Path(name), "p.toml", *settings, jobs=jobs)
        return pl.read_parquet(f"{name}/results/p/dos.parquet")["dos"].to_numpy(), run


def given(case: Case) -> tuple[str, ...]:
    """Both programs are told the order and the bounds, and neither estimates its error or draws a picture."""
    moments = f"moments={{ order = {case.order}, bounds = [{-case.bound}, {case.bound}] }}"
    return "basis.kind=approximant", moments, UNCHECKED, TABLES_ONLY


def of_qcpipe(binary: str, case: Case, sites: int, vectors: int, seed: int) -> tuple[Array, float, int]:
    sizes = f"basis.sites={sites}", f"basis.vectors={vectors}", f"model.seed={seed + 1}"
    values, run = run_qcpipe(binary, case, *given(case), *sizes)
    return values, run.processor, sites


Trial = Callable[[int, int], tuple[Array, float, int]]


def quickest(cells: list[tuple[Trial, int]], reference: Array, target: float) -> tuple[float, str]:
    """Raises each cell's vectors by factors of √2, until it meets the target or is slower than the best so far."""
    best = (np.inf, "not met")
    for trial, first in cells:
        for vectors in (first * round(2 ** (step / 2)) for step in range(2, 24)):
            runs = [trial(vectors, 0)]
            # A first run that is far off spares the others.
            if np.abs(runs[0][0] - reference).max() < 1.6 * target:
                runs += [trial(vectors, seed) for seed in range(1, RUNS)]
            error = np.mean([np.abs(values - reference).max() for values, _, _ in runs])
            seconds = float(np.median([own for _, own, _ in runs]))
            if error <= target:
                best = min(best, (seconds, f"{runs[0][2]:,} sites, {vectors} vectors, error {error:.1e}"))
            if error <= target or seconds * np.sqrt(2) > best[0]:
                break
    return best


def compare(binary: str, case: Case) -> tuple[object, ...]:
    reference, _ = run_qcpipe(binary, case, *given(case), *REFERENCE, jobs=2)
    own = quickest(
        [(partial(of_qcpipe, binary, case, sites), 16) for sites in (10_000, 5000, 2500)], reference, case.target
    )
    others = [
        quickest([(partial(way, case, ratio), 2) for ratio in case.ratios], reference, case.target)
        for way in (of_the_peer, symmetrised)
    ]
    times = (f"{seconds:.2f} s, {seconds / own[0]:.1f}× ({how})" for seconds, how in (own, *others))
    distance = np.abs(reference - case.known["dos"].to_numpy()).max()
    return case.name, case.width, f"{case.target:g}", *times, f"{distance:.1e}"


def with_defaults(binary: str, case: Case) -> tuple[object, ...]:
    values, run = run_qcpipe(binary, case, jobs=2)
    distance = np.abs(values - case.known["dos"].to_numpy()).max()
    return case.name, f"{run.processor:.1f} s", f"{run.megabytes:.0f} MB", f"{distance:.1e}"


def of_size(binary: str, case: Case, sites: int) -> tuple[object, ...]:
    sizes = f"basis.sites={sites}", "basis.vectors=16"
    _, run = run_qcpipe(binary, case, *given(case), *sizes, jobs=2)
    return f"{sites:,}", f"{run.seconds:.1f}", f"{run.processor:.1f}", f"{run.megabytes:.0f} MB"


def main() -> None:
    binary, (solid, *_) = sys.argv[1], cases()
    titles = "", "η", "Target", "qcpipe", "pybinding", "symmetrised", "Reference against tests/reference"
    table(titles, *(compare(binary, case) for case in cases()))
    titles_of_defaults = "With all defaults", "Processor time", "Memory", "Against tests/reference"
    table(titles_of_defaults, *(with_defaults(binary, case) for case in cases()))
    sizes = (of_size(binary, solid, 10**power) for power in (5, 6, 7))
    table(("Sites", "Seconds", "Processor seconds", "Memory"), *sizes)


if __name__ == "__main__":
    main()
