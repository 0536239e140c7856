"""Periodic systems and their exact spectra. Nothing here shares code with qcpipe."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np


@dataclass
class Cell:
    """One period. Each link is <row|H|column> over a vector, and is listed in both directions."""

    axes: np.ndarray
    sites: int
    size: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    steps: np.ndarray

    @classmethod
    def of_blocks(cls, axes, sites, blocks, positions):
        """`blocks` lists (site, site, vector, matrix) for one direction, so an on-site matrix counts half."""
        n = len(positions)
        i, j = (index.ravel() for index in np.indices((n, n)))
        rows, columns = (np.concatenate([n * own[end] + index for own in blocks]) for end, index in enumerate((i, j)))
        values = np.concatenate([np.ravel(own[3]) for own in blocks]).astype(complex)
        steps = np.concatenate([own[2] + positions[j] - positions[i] for own in blocks])
        both = np.r_[rows, columns], np.r_[columns, rows], np.r_[values, values.conj()], np.r_[steps, -steps]
        return cls(np.array(axes), sites, n * sites, *(own[both[2] != 0] for own in both))

    def matrices(self, momenta, axis=None):
        terms = self.values * np.exp(-1j * momenta @ self.steps.T)
        if axis is not None:
            terms *= -1j * self.steps[:, axis]
        order = np.argsort(places := self.rows * self.size + self.columns, kind="stable")
        filled, starts = np.unique(places[order], return_index=True)
        matrices = np.zeros((len(momenta), self.size**2), complex)
        matrices[:, filled] = np.add.reduceat(terms[:, order], starts, axis=1)
        return matrices.reshape(-1, self.size, self.size)

    def momenta(self, fractions):
        return 2 * np.pi * fractions @ np.linalg.inv(self.axes).T

    def mesh(self, divisions, shift):
        grid = np.indices([divisions] * len(self.axes)).reshape(len(self.axes), -1).T
        return self.momenta((grid + shift) / divisions)


@dataclass
class Spectrum:
    """The levels of a cell at some momenta."""

    cell: Cell
    momenta: np.ndarray

    @cached_property
    def energies(self):
        pieces = np.array_split(self.momenta, 1 + len(self.momenta) * len(self.cell.values) // 2_000_000)
        return np.concatenate([np.linalg.eigvalsh(self.cell.matrices(own)) for own in pieces])

    def trace(self, values):
        """Per site, of values that go by momentum and level."""
        return values.sum() / len(self.momenta) / self.cell.sites

    def pairs(self, function, operator=None):
        """The mean per site of a function of both energies and the currents between them.

        An operator is a cell with links within its sites. Its matrix between the levels is then one more argument.
        """
        total = 0
        for momenta in np.array_split(self.momenta, 1 + len(self.momenta) * len(self.cell.values) // 1_000_000):
            energies, states = np.linalg.eigh(self.cell.matrices(momenta))
            adjoint = states.conj().swapaxes(1, 2)
            currents = [adjoint @ self.cell.matrices(momenta, axis) @ states for axis in range(len(self.cell.axes))]
            further = [adjoint @ operator.matrices(momenta) @ states] if operator else []
            total += function(energies[:, :, None], energies[:, None, :], currents, *further)
        return total / len(self.momenta) / self.cell.sites

    @property
    def density(self):
        return self.cell.sites / abs(np.linalg.det(self.cell.axes))


def band_top(cell, band, sign):
    """The largest of sign times a band, by ever smaller grids about the best points of a fine one."""
    dimension = len(cell.axes)
    divisions = [400, 72, 18][dimension - 1]
    grid = np.indices([divisions] * dimension).reshape(dimension, -1).T / divisions
    heights = sign * Spectrum(cell, cell.momenta(grid)).energies[:, band].reshape([divisions] * dimension)
    beside = np.max([np.roll(heights, step, axis) for step in (1, -1) for axis in range(dimension)], axis=0)
    points = grid[np.argsort(np.where(heights >= beside, -heights, np.inf).ravel())[:8]]
    around = np.indices([3] * dimension).reshape(dimension, -1).T - 1
    reach = np.full(len(points), 0.5 / divisions)
    for _ in range(70):
        trials = points[:, None] + reach[:, None, None] * around
        values = sign * Spectrum(cell, cell.momenta(trials.reshape(-1, dimension))).energies[:, band]
        best = values.reshape(len(points), -1).argmax(axis=1)
        points = trials[np.arange(len(points)), best]
        reach *= np.where(best == len(around) // 2, 0.4, 1.2)
    return values.max()


def star(arms, step):
    return np.array([np.cos(step * np.arange(arms)), np.sin(step * np.arange(arms))])


def icosahedron(a, b):
    return np.array([[a, b, 0], [-a, b, 0], [0, a, b], [0, -a, b], [b, 0, a], [b, 0, -a]]).T / np.hypot(a, b)


GOLDEN = (1 + np.sqrt(5)) / 2
PROJECTIONS = {
    "fibonacci": (np.array([[1, 1 / GOLDEN]]), np.array([[-1 / GOLDEN, 1]])),
    "ammann-beenker": (star(4, np.pi / 4), star(4, 3 * np.pi / 4)),
    "penrose": (star(5, 2 * np.pi / 5), star(5, 4 * np.pi / 5)),
    "icosahedral": (icosahedron(1, GOLDEN), icosahedron(GOLDEN, -1)),
}


def periods(tiling, p, q):
    """Lattice vectors with next to no internal part, where p/q is near the tiling's irrational ratio."""
    return np.array(
        {
            "fibonacci": [[p, q]],
            "ammann-beenker": [[p, q, 0, -q], [0, q, p, q]],
            "penrose": [[0, p, q, -q, -p], [-p, 0, p, q, -q]],
            "icosahedral": [[q, -q, 0, 0, p, p], [p, p, q, -q, 0, 0], [0, 0, p, p, q, -q]],
        }[tiling]
    )


def approximant(tiling, ratio, rng):
    """The axes, each site's place in the window, and the edges (site, site, lattice axis) of a periodic tiling."""
    (parallel, internal), vectors = PROJECTIONS[tiling], periods(tiling, *ratio)
    rank, axes = parallel.shape[1], vectors @ parallel.T
    sheared = internal - internal @ vectors.T @ np.linalg.inv(axes.T) @ parallel
    # The window is the shadow of a cube, in a space that has Penrose's layer as one more axis.
    shadow = np.vstack([sheared, np.ones(rank)]) if tiling == "penrose" else sheared
    faces = combinations(range(rank), len(shadow) - 1)
    normals = np.array([np.linalg.svd(shadow[:, face])[0][:, -1] for face in faces]) if len(shadow) > 1 else np.eye(1)
    reach, centre = abs(normals @ shadow).sum(axis=1) / 2, shadow.sum(axis=1) / 2 * (tiling == "penrose")
    start = rng.uniform(-0.3, 0.3, len(shadow))
    start[len(sheared) :] = 2
    to_cells, moves = np.linalg.inv(axes.T) @ parallel, np.r_[np.eye(rank, dtype=int), -np.eye(rank, dtype=int)]
    sites, numbers, edges = [np.zeros(rank, int)], {(0,) * len(axes): 0}, []
    for here, n in enumerate(sites):
        inside = (abs((start + (n + moves) @ shadow.T - centre) @ normals.T) < reach).all(axis=1)
        for move in np.flatnonzero(inside):
            name = tuple(np.rint(to_cells @ (n + moves[move]) * 1e7).astype(int) % 10_000_000)
            if name not in numbers:
                numbers[name] = len(sites)
                sites.append(n + moves[move])
            edges += [(here, numbers[name], move)] * int(move < rank)
    return axes, (start + np.array(sites) @ shadow.T)[:, : len(sheared)], edges
