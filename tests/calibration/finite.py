"""Draws a finite structure, as a table of sites. Its exact spectrum is one diagonalisation."""

import numpy as np

from .models import Model, random_matrix
from .periodic import Cell, Spectrum
from .questions import Question, gauss, some_levels, some_width


def structure(rng):
    """A piece of a lattice with vacancies or without, or an amorphous solid."""
    dimension, size = rng.choice([1, 2, 2, 3]), rng.choice([1, 1, 2])
    side = round((rng.uniform(400, 1600) / size) ** (1 / dimension))
    points = np.indices([side] * dimension).reshape(dimension, -1).T.astype(float)
    points = points[rng.random(len(points)) >= rng.choice([0, 0, 0.2])]
    points += rng.choice([0, 0.3]) * rng.uniform(-1, 1, points.shape)
    levels = rng.choice([0, 0.5, 2]) * rng.uniform(-1, 1, len(points))
    flux, hop = rng.choice([0, rng.uniform(0, 0.2)]) * (dimension > 1), random_matrix(rng, size) / 2
    hop = hop + hop.conj().T + 0.3 * np.eye(size)
    blocks = [(site, site, 0 * points[0], level * np.eye(size) / 2) for site, level in enumerate(levels)]
    pairs = np.argwhere(np.triu(np.linalg.norm(points[:, None] - points, axis=2) < 1.2, 1))
    for i, j in pairs:
        step, area = points[j] - points[i], np.linalg.det(points[[i, j], :2]) / 2 if flux else 0
        blocks.append((i, j, step, hop * np.exp(1 - np.linalg.norm(step) + 2j * np.pi * flux * area)))
    cell = Cell.of_blocks(
        np.eye(dimension) * len(points) ** (1 / dimension), len(points), blocks, np.zeros((size, dimension))
    )
    exact = Spectrum(cell, np.zeros((1, dimension)))
    entries = [[f"({z.real:.12f}{z.imag:+.12f}i)*exp(1 - r)" for z in row] for row in hop]
    onsite = np.where(np.eye(size), "level", "0").tolist()
    text = f"""geometry = {{ tiling = "file", file = "sites.csv", bonds = "bonds.csv", density = 1 }}
model = {{ kind = "blocks", flux = {flux}, onsite = {onsite}, hops = [{{ matrix = {entries} }}] }}"""
    files = {"sites.csv": ([*"xyz"[:dimension], "level"], np.c_[points, levels]), "bonds.csv": (["from", "to"], pairs)}
    return Model("finite", text, dimension, lambda _: [exact, exact], 0.08, 0, cell, files=files)


def by_site(rng, model):
    width, energies = some_width(rng, model), some_levels(rng)

    def truth(table):
        levels, states = np.linalg.eigh(model.cell.matrices(np.zeros((1, model.dimension)))[0])
        weights = (abs(states) ** 2).reshape(model.cell.sites, -1, len(levels)).sum(axis=1)
        kernels = gauss(table["energy"].to_numpy()[:, None] - levels, width)
        return (weights[table["site"]] * kernels).sum(axis=1), 1e-9

    return Question(f'kind = "dos", by = "site", width = {width}, energy = {energies}', ["dos"], truth)
