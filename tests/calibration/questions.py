"""Draws what is asked of a model: an observable, with a function that gives the truth for each row of its table."""

from dataclasses import dataclass

import numpy as np

from .periodic import Spectrum, band_top


@dataclass
class Question:
    keys: str
    columns: list
    # From the table to the true values, and how far those may be off. It raises Wrong if a row is false or missing.
    truth: object
    has_currents: bool = False
    uncertainty: str = "uncertainty"


class Wrong(Exception):
    pass


def gauss(x, width):
    return np.exp(-((x / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def fermi(x, kt):
    return (1 - np.tanh(x / (2 * kt))) / 2


def smoothed(places, weights, at, kernel):
    """Sums a kernel over many weights, which are first shared out between neighbours on a fine grid."""
    step = 5e-4
    nodes = np.rint(places.ravel() / step).astype(int)
    x, first, weights = places.ravel() / step - nodes, nodes.min() - 1, np.broadcast_to(weights, places.shape).ravel()
    parts = [(-1, x * (x - 1) / 2), (0, 1 - x * x), (1, x * (x + 1) / 2)]
    grid = sum(np.bincount(nodes + by - first, weights * part, nodes.max() - first + 2) for by, part in parts)
    return np.array([grid @ kernel((first + np.arange(len(grid))) * step - own) for own in at])


def sampled(model, keys, columns, of_sample, has_currents=False, slop=1e-9):
    def truth(table):
        values = np.array([of_sample(spectrum, table) for spectrum in model.samples(has_currents)])
        scatter = 3 * values.std(axis=0, ddof=1) / np.sqrt(len(values))
        mean = values.mean(axis=0)
        return mean, np.maximum(scatter, scatter.max() / 2) + model.bias * max(abs(mean).max(), 0.1) + slop

    return Question(keys, columns, truth, has_currents)


def density(spectrum, energies, width):
    return smoothed(spectrum.energies, spectrum.trace(np.ones(1)), energies, lambda x: gauss(x, width))


def some_width(rng, model):
    return round(model.width * rng.uniform(1, 2.5), 3)


def some_levels(rng):
    return np.round(np.sort(np.r_[rng.uniform(-2, 2, rng.choice([1, 4])), 0][rng.integers(2) :]), 2).tolist()


def dos(rng, model):
    width, energies = some_width(rng, model), f", energy = {some_levels(rng)}" * (rng.random() < 0.3)
    keys = f'kind = "dos", width = {width}{energies}'
    return sampled(model, keys, ["dos"], lambda own, table: density(own, table["energy"].to_numpy(), width))


def trace(rng, model):
    width, level = some_width(rng, model), some_levels(rng)[0]
    kernel = rng.choice(["E^2", "E^4", f"cos(E/{2 * width} + 1)", f"E/(1 + ((E - {level})/{2 * width})^2)"])

    def of_sample(own, _):
        return [own.trace(eval(kernel.replace("^", "**"), vars(np) | {"E": own.energies}))]

    return sampled(model, f'kind = "trace", kernel = "{kernel}"', ["value"], of_sample)


def electrons(rng, model):
    kt, levels = some_width(rng, model) / 2, some_levels(rng)
    keys = f'kind = "electrons", kt = {kt}, fermi = {levels}'
    return sampled(model, keys, ["electrons"], lambda own, _: [own.trace(fermi(own.energies - e, kt)) for e in levels])


def chemical_potential(rng, model):
    kt, filling = some_width(rng, model) / 2, round(rng.uniform(0.1, 0.9), 3) + 3e-4

    def of_sample(own, _):
        low, high = own.energies.min() - 1, own.energies.max() + 1
        for _ in range(36):
            middle = (low + high) / 2
            low, high = (middle, high) if fermi(own.energies - middle, kt).mean() < filling else (low, middle)
        return [middle]

    return sampled(model, f'kind = "chemical_potential", kt = {kt}, fillings = [{filling}]', ["fermi"], of_sample)


def optical(rng, model):
    width, level = some_width(rng, model), some_levels(rng)[0]
    kt, omegas = round(width * rng.uniform(0.5, 1), 3), np.arange(rng.choice([1, 31])) * 0.2

    def of_pairs(first, second, currents):
        f, g, step = fermi(first - level, kt), fermi(second - level, kt), second - first
        slope = np.where(abs(step) < 1e-7, f * (1 - f) / kt, (f - g) / np.where(step == 0, 1, step))
        return smoothed(step, slope * np.mean(np.abs(currents) ** 2, axis=0), omegas, lambda x: gauss(x, width))

    keys = f'kind = "optical", width = {width}, kt = {kt}, fermi = {level}, omega = {omegas.tolist()}'
    return sampled(model, keys, ["sigma"], lambda own, _: 2 * np.pi**2 * own.density * own.pairs(of_pairs), True)


def hall_conductivity(spectrum, levels, damping, kt):
    def of_pairs(first, second, currents):
        curvature = (currents[0] * currents[1].conj()).imag / ((first - second) ** 2 + damping**2)
        return np.array([(curvature.sum(axis=2) * fermi(first[:, :, 0] - level, kt)).sum() for level in levels])

    return 4 * np.pi * spectrum.density * spectrum.pairs(of_pairs)


def hall(rng, model):
    damping, kt, levels = some_width(rng, model), some_width(rng, model) / 2, some_levels(rng)
    keys = f'kind = "hall", damping = {damping}, kt = {kt}, fermi = {levels}'
    return sampled(model, keys, ["sigma_xy"], lambda own, _: hall_conductivity(own, levels, damping, kt), True)


def correlation(rng, model):
    width, (a, b) = 2 * some_width(rng, model), np.round(rng.uniform(-1.5, 1.5, 2), 2)

    def of_pairs(first, second, currents):
        kernel = gauss(first - a, width) * gauss(second - b, width)
        return np.array([(kernel * i * j.conj()).sum() for i in currents for j in currents])

    keys = f'kind = "correlation", kernel = "gauss(E1, {a}, {width})*gauss(E2, {b}, {width})"'
    return sampled(model, keys, ["re", "im"], lambda own, _: own.pairs(of_pairs), True)


def spectral(rng, model):
    width, k = some_width(rng, model), rng.uniform(-4, 4, (1, model.dimension))

    def truth(table):
        return density(Spectrum(model.cell, k), table["energy"].to_numpy(), width), 1e-5

    return Question(
        f'kind = "spectral", width = {width}, mesh = {{ kind = "points", k = {k.tolist()} }}', ["weight"], truth
    )


def pseudogaps(rng, model):
    width = 2 * some_width(rng, model)

    def of_sample(own, table):
        grids = [energy + width * np.linspace(-1.5, 1.5, 121) for energy in table["energy"]]
        return [grid[density(own, grid, width).argmin()] for grid in grids]

    keys = f'kind = "pseudogaps", width = {width}, max_ratio = 0.7'
    return sampled(model, keys, ["energy"], of_sample, slop=width / 80)


def gaps_of_crystal(cell):
    """Each gap as the number of bands below it, and its edges."""
    levels = Spectrum(cell, cell.mesh(8, 0)).energies
    below = np.flatnonzero(levels[:, 1:].min(axis=0) > levels[:, :-1].max(axis=0) + 0.05)
    return [(band + 1, band_top(cell, band, 1), -band_top(cell, band + 1, -1)) for band in below]


def gaps(rng, model):
    def of_crystal(table):
        found = [gap for gap in gaps_of_crystal(model.cell) if gap[2] - gap[1] >= 0.1]
        if [gap[0] for gap in found] != np.rint(table["filling"].to_numpy() * model.cell.size).tolist():
            raise Wrong(f"the gaps are {found}")
        return np.array([gap[1:] for gap in found]), 1e-8

    def of_chain(table):
        levels = np.sort(np.concatenate([own.energies.ravel() for own in model.samples(False)]))
        centres, wide = (table["lower"] + table["upper"]).to_numpy() / 2, np.flatnonzero(np.diff(levels) > 0.15)
        if missed := [levels[i] for i in wide if not ((levels[i] < centres) & (centres < levels[i + 1])).any()]:
            raise Wrong(f"gaps begin at {missed}")
        above = np.searchsorted(levels, centres)
        return np.c_[levels[above - 1], levels[above]], 3e-4

    return Question('kind = "gaps"', ["lower", "upper"], of_crystal if model.cell else of_chain)


def chern(rng, model):
    def of_crystal(table):
        found = {gap[0] for gap in gaps_of_crystal(model.cell) if gap[2] - gap[1] >= 0.1}
        if found != set(np.rint(table["target"].to_numpy() * model.cell.size)):
            raise Wrong(f"the gaps are above the bands {found}")
        spectrum = Spectrum(model.cell, model.cell.mesh(130, 0.3))
        return np.rint(hall_conductivity(spectrum, table["fermi"], 1e-3, 1e-3)), 0

    def of_tiling(table):
        return np.rint(hall_conductivity(next(model.samples(True)), table["fermi"], 1e-3, 1e-3)), 0

    fillings = (np.arange(1, model.cell.size) / model.cell.size).tolist() if model.cell else [0.5]
    keys = f'kind = "chern", fillings = {fillings}, min_gap = {0.1 if model.cell else 0.3}'
    return Question(keys, ["chern"], of_crystal if model.cell else of_tiling, True)
