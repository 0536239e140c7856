"""Puts a drawn model in a magnetic field or in disorder. Its exact spectra then come from larger cells."""

from dataclasses import replace

import numpy as np

from .periodic import Cell, Spectrum


def repeated(model, times):
    """A crystal's supercell with so many copies along each axis."""
    cell, copies = model.cell, np.indices(times).reshape(len(times), -1).T
    between_sites = cell.steps + model.positions[cell.rows] - model.positions[cell.columns]
    crossed = np.rint(between_sites @ np.linalg.inv(cell.axes)).astype(int)
    ends = np.ravel_multi_index(tuple((copies[:, None] + crossed).reshape(-1, len(times)).T), times, mode="wrap")
    rows = (np.arange(len(copies))[:, None] * cell.size + cell.rows).ravel()
    columns = ends * cell.size + np.tile(cell.columns, len(copies))
    links = rows, columns, np.tile(cell.values, len(copies)), np.tile(cell.steps, (len(copies), 1))
    return Cell(cell.axes * np.array(times)[:, None], cell.sites * len(copies), cell.size * len(copies), *links)


def row_places(cell):
    """Where each row lies, in parts of the axes. It follows the links, so each connected part has its own origin."""
    places, steps = np.full((cell.size, len(cell.axes)), np.nan), cell.steps @ np.linalg.inv(cell.axes)
    while (unknown := np.isnan(places[:, 0])).any():
        leads_on = ~unknown[cell.rows] & unknown[cell.columns]
        places[cell.columns[leads_on]] = places[cell.rows[leads_on]] + steps[leads_on]
        if not leads_on.any():
            places[unknown.argmax()] = 0
    return places


def face(cell):
    """The two axes that span the xy plane, and their signed area."""
    first, second = np.argsort(abs(cell.axes[:, 2:]).sum(axis=1), kind="stable")[:2]
    return first, second, np.linalg.det(cell.axes[[first, second], :2])


def in_field(cell, quanta):
    """With a whole number of quanta through that face, in Landau's gauge."""
    (u, v, _), places, steps = face(cell), row_places(cell), cell.steps @ np.linalg.inv(cell.axes)
    here, there = places[cell.rows], places[cell.rows] + steps
    crossed = np.rint(there - places[cell.columns])
    turns = (here + there)[:, u] / 2 * steps[:, v] - crossed[:, u] * there[:, v]
    return replace(cell, values=cell.values * np.exp(2j * np.pi * quanta * turns))


def disordered(cell, strength, rng):
    rows, levels = np.arange(cell.size), strength * rng.uniform(-0.5, 0.5, cell.sites)
    added = rows, rows, np.repeat(levels, cell.size // cell.sites), np.zeros((cell.size, len(cell.axes)))
    own = cell.rows, cell.columns, cell.values, cell.steps
    return Cell(cell.axes, cell.sites, cell.size, *map(np.concatenate, zip(own, added, strict=True)))


def with_keys(model, family, flux, disorder, **changes):
    keys = f'kind = "blocks", flux = {flux}, disorder = {disorder},'
    return replace(model, family=family, text=model.text.replace('kind = "blocks",', keys), **changes)


def magnetic_crystal(rng, model):
    """A rational flux through the cell, whose Bloch bands are exact. qcpipe's cell need not fit it."""
    cells = int(rng.integers(2, 6))
    quanta, shifts = int(rng.integers(1, cells) * rng.choice([-1, 1])), rng.random((2, 2))
    cell = in_field(repeated(model, (cells, 1)), quanta)

    def samples(_):
        return [Spectrum(cell, cell.mesh(int((6e5 / cell.size**2) ** 0.5) + 20, shift)) for shift in shifts]

    return with_keys(model, "field", quanta / face(cell)[2], 0, samples=samples, cell=cell, width=0.1, bias=1e-5)


def on_large_cells(rng, model, has_field, has_disorder):
    """The truth is a mean over diagonalised cells of a few hundred rows."""
    if model.cell:
        side = round((360 / model.cell.size) ** (1 / model.dimension))
        cells = [repeated(model, (side,) * model.dimension)]
    else:
        cells = [spectrum.cell for spectrum in model.samples(True)]
    area = face(cells[0])[2] if has_field else 1
    quanta, strength = round(rng.uniform(-0.4, 0.4) * area) * has_field, round(rng.uniform(0.5, 5), 2) * has_disorder
    cells = [in_field(cell, quanta) for cell in cells] if has_field else cells

    def samples(has_currents):
        for number in range((60 if has_currents else 200) if has_disorder else 28):
            cell = disordered(cells[number % len(cells)], strength, rng)
            yield Spectrum(cell, cell.momenta(rng.random((1, model.dimension))))

    # Such a cell is only a few sites wide in three dimensions.
    width, bias = max(model.width, [0.05, 0.2, 0.5][model.dimension - 1]), max(model.bias, 1e-3)
    family = "disorder" if has_disorder else "field"
    return with_keys(model, family, quanta / area, strength, samples=samples, cell=None, width=width, bias=bias)
