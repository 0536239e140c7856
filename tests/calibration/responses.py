"""Draws the questions with an operator, the responses from the stored μ_pq, and the labels of gaps."""

import tomllib

import numpy as np
from scipy.special import dawsn

from .models import random_matrix, written
from .periodic import Cell
from .questions import Question, Wrong, fermi, gauss, sampled, smoothed, some_levels, some_width


def with_operator(rng, model):
    """Gives the model a random operator `o`, and returns a function that puts it on the sites of a cell."""
    keys = tomllib.loads(model.text)["model"]
    size = len(keys["onsite"])
    matrix = random_matrix(rng, size, rng.random() < 0.3)
    matrix = (matrix + matrix.conj().T) / 2 * (np.eye(size) if keys.get("flux") or rng.random() < 0.2 else 1)
    positions = np.array(keys.get("positions", np.zeros((size, model.dimension))))
    model.text = model.text.replace('kind = "blocks",', f'kind = "blocks", operators.o = {written(matrix)},')

    def on_sites(cell):
        blocks = [(site, site, 0 * positions[0], matrix / 2) for site in range(cell.sites)]
        return Cell.of_blocks(cell.axes, cell.sites, blocks, positions)

    return on_sites


def weighted(rng, model, keys, columns, of_pairs, factor=lambda _: 1):
    on_sites = with_operator(rng, model)

    def of_sample(own, table):
        return factor(own) * own.pairs(lambda *arguments: of_pairs(*arguments, table), on_sites(own.cell))

    return sampled(model, f'{keys}, operator = "o"', columns, of_sample, True)


def expectations(operator):
    return np.diagonal(operator, axis1=1, axis2=2).real


def weighted_dos(rng, model):
    width = some_width(rng, model)

    def of_pairs(first, _, __, operator, table):
        return smoothed(first[:, :, 0], expectations(operator), table["energy"].to_numpy(), lambda x: gauss(x, width))

    return weighted(rng, model, f'kind = "dos", width = {width}', ["dos"], of_pairs)


def weighted_electrons(rng, model):
    kt, levels = some_width(rng, model) / 2, some_levels(rng)

    def of_pairs(first, _, __, operator, ___):
        return np.array([(expectations(operator) * fermi(first[:, :, 0] - level, kt)).sum() for level in levels])

    return weighted(rng, model, f'kind = "electrons", kt = {kt}, fermi = {levels}', ["electrons"], of_pairs)


def anticommuted(operator, currents):
    return [(operator @ own + own @ operator) / 2 for own in currents]


def weighted_hall(rng, model):
    damping, kt, levels = some_width(rng, model), some_width(rng, model) / 2, some_levels(rng)

    def of_pairs(first, second, currents, operator, _):
        x, y = anticommuted(operator, currents[:2])
        curvature = (x * currents[1].conj() - y * currents[0].conj()).imag / ((first - second) ** 2 + damping**2)
        return np.array([(curvature.sum(axis=2) * fermi(first[:, :, 0] - level, kt)).sum() for level in levels])

    keys = f'kind = "hall", damping = {damping}, kt = {kt}, fermi = {levels}'
    return weighted(rng, model, keys, ["sigma_xy"], of_pairs, lambda own: 2 * np.pi * own.density)


def weighted_correlation(rng, model):
    width, (a, b) = 2 * some_width(rng, model), np.round(rng.uniform(-1.5, 1.5, 2), 2)

    def of_pairs(first, second, currents, operator, _):
        kernel = gauss(first - a, width) * gauss(second - b, width)
        return np.array([(kernel * i * j.conj()).sum() for i in anticommuted(operator, currents) for j in currents])

    keys = f'kind = "correlation", kernel = "gauss(E1, {a}, {width})*gauss(E2, {b}, {width})"'
    return weighted(rng, model, keys, ["re", "im"], of_pairs)


def slopes(first, second, level, kt):
    f, g, step = fermi(first - level, kt), fermi(second - level, kt), second - first
    return np.where(abs(step) < 1e-7, f * (1 - f) / kt, (f - g) / np.where(step == 0, 1, step))


def tensor(rng, model):
    width, level, (i, j) = some_width(rng, model), some_levels(rng)[0], rng.integers(model.dimension, size=2)
    kt, omegas = round(width * rng.uniform(0.5, 1), 3), np.arange(rng.choice([2, 31])) * 0.2

    def line(x):
        return gauss(x, width) - 1j * np.sqrt(2) / (np.pi * width) * dawsn(x / (np.sqrt(2) * width))

    def of_pairs(first, second, currents):
        weights = slopes(first, second, level, kt) * currents[i] * currents[j].conj()
        re, im = (smoothed(second - first, part, omegas, line) for part in (weights.real, weights.imag))
        return re + 1j * im

    def of_sample(own, _):
        return 2 * np.pi**2 * own.density * own.pairs(of_pairs)

    keys = f'kind = "optical", width = {width}, kt = {kt}, fermi = {level}, omega = {omegas.tolist()}'
    return sampled(model, f'{keys}, component = "{"xyz"[i]}{"xyz"[j]}"', ["sigma", "sigma_imag"], of_sample, True)


def transport(rng, model):
    width, levels, column = some_width(rng, model), some_levels(rng), rng.choice(["sigma", "seebeck", "kappa"])
    kt = round(width * rng.uniform(1, 1.5), 3)

    def of_sample(own, table):
        def of_pairs(first, second, currents):
            weights = gauss(second - first, width) * np.mean(np.abs(currents) ** 2, axis=0)
            terms = ((weights * slopes(first, second, e, kt), ((first + second) / 2 - e) / kt) for e in table["fermi"])
            return np.array([[(term * x**n).sum() for n in range(3)] for term, x in terms])

        return 2 * np.pi**2 * own.density * own.pairs(of_pairs)

    def truth(table):
        """The ratios are those of the means, and a jackknife gives their scatter."""
        each = np.array([of_sample(spectrum, table) for spectrum in model.samples(True)])
        zeroth, first, second = np.r_[[each.mean(axis=0)], (each.sum(axis=0) - each) / (len(each) - 1)].T
        values = {"sigma": zeroth, "seebeck": -first / zeroth, "kappa": second - first**2 / zeroth}[column]
        scatter = 3 * values[:, 1:].std(axis=1) * np.sqrt(len(each) - 1)
        bias = model.bias * max(abs(values[:, 0]).max(), 1 if column == "seebeck" else 0.1)
        return values[:, 0], scatter + bias + 1e-9

    keys = f'kind = "transport", width = {width}, kt = {kt}, fermi = {levels}'
    return Question(keys, [column], truth, True, "uncertainty" if column == "sigma" else f"{column}_uncertainty")


def metric(rng, model):
    def of_sample(own, table):
        def of_pairs(first, second, currents):
            weights = np.mean(np.abs(currents) ** 2, axis=0) / np.maximum((first - second) ** 2, 1e-12)
            return np.array([weights[(first < level) & (second > level)].sum() for level in table["fermi"]])

        return own.pairs(of_pairs)

    fillings = np.arange(1, model.cell.size) / model.cell.size if model.cell else np.array([0.382, 0.5, 0.618])
    keys = f'kind = "metric", fillings = {fillings.tolist()}, min_gap = 0.3'
    return sampled(model, keys, ["metric"], of_sample, True)


def labels(rng, model):
    def truth(table):
        """On an approximant with the frequency p/q, the count is n p modulo q."""
        spectrum = next(model.samples(False))
        sites = spectrum.cell.sites
        inverse, centres = pow(round(sites * (np.sqrt(5) - 1) / 2), -1, sites), (table["lower"] + table["upper"]) / 2
        true = (np.searchsorted(spectrum.energies[0], centres) * inverse + sites // 2) % sites - sites // 2
        if table["label"].to_list() != true.tolist():
            raise Wrong(f"the labels are {true}, and not {table['label'].to_list()}")
        return true, 0

    return Question(f'kind = "gaps", min_gap = {rng.choice([0.03, 0.1])}', ["label"], truth)
