"""Draws a case from a seed, runs it, and compares each row's uncertainty with its true error."""

import os
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from . import finite, mean_field, models, questions, real_space, responses

QCPIPE = os.environ.get("QCPIPE", "qcpipe")
# An eighth of the default, so that hundreds of cases end within the hour.
BUDGET = 15
OF_ANY = ["dos", "dos", "trace", "electrons", "chemical_potential", "optical", "correlation"]
# From this seed on, the models have a field or disorder, or are given an approximant.
FIRST_IN_REAL_SPACE = 10_000
OPEN_APPROXIMANT = 'basis.kind = "approximant"'
# From this one on, they are finite, and get moments although they could be diagonalised.
FIRST_FINITE = 20_000
OPEN_FINITE = 'basis = { kind = "sites", diagonalise = false }'
# From this one on, a model on any of those routes is asked for a response, or has an operator.
FIRST_RESPONSE = 30_000
# From this one on, it has an interaction.
FIRST_MEAN_FIELD = 40_000
LEFT_OPEN = ("", OPEN_APPROXIMANT, OPEN_FINITE)


@dataclass
class Outcome:
    seed: int
    family: str
    kind: str
    is_chosen: bool
    warnings: list
    # Each row's error over its uncertainty, after what the truth itself may be off.
    ratios: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # Each row's uncertainty over its error, where the error stands out from round-off and from that of the truth.
    margins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    fault: str = ""

    @property
    def is_excused(self):
        """A warning says that the error is unknown."""
        return any("cannot tell" in own or "unknown" in own for own in self.warnings)


def draw(seed):
    rng = np.random.default_rng(seed)
    if seed >= FIRST_RESPONSE:
        return draw_response(rng)
    if seed >= FIRST_FINITE:
        return draw_finite(rng)
    if seed >= FIRST_IN_REAL_SPACE:
        return draw_in_real_space(rng)
    family = rng.choice(["crystal", "fibonacci", "tiling", "icosahedral", "twisted"], p=[0.5, 0.22, 0.18, 0.04, 0.06])
    kinds = {
        "crystal": [*OF_ANY, "hall", "gaps", "gaps", "chern", "chern", "spectral", "pseudogaps"],
        "fibonacci": [*OF_ANY, "gaps", "gaps", "pseudogaps"],
        "tiling": [*OF_ANY, "hall", "chern", "chern"],
        "icosahedral": ["dos", "trace", "electrons"],
        "twisted": ["dos", "dos", "electrons", "chemical_potential", "optical"],
    }
    kind = rng.choice(kinds[family])
    if family == "crystal":
        gapped = {"sorts": ["insulator", "narrow", "narrow", "cone", "flat"]} if kind in ("gaps", "chern") else {}
        model = models.crystal(rng, {"chern": 2, "hall": rng.choice([2, 3])}.get(kind), **gapped)
    elif family == "twisted":
        model = models.twisted(rng)
    else:
        name = rng.choice(["penrose", "ammann-beenker"]) if family == "tiling" else family
        model = models.tiling(rng, name, kind == "chern")
    question = getattr(questions, kind)(rng, model)
    return model, kind, question, "" if rng.random() < 0.6 else coarse(rng, model, family, kind)


def draw_in_real_space(rng):
    sort = rng.choice(["magnetic crystal", "crystal", "tiling", "clean"], p=[0.3, 0.2, 0.35, 0.15])
    name = rng.choice(["fibonacci", "penrose", "ammann-beenker", "icosahedral"], p=[0.2, 0.3, 0.3, 0.2])
    if sort == "magnetic crystal":
        kind = rng.choice([*OF_ANY, "hall", "hall", "gaps", "chern"])
        model = real_space.magnetic_crystal(rng, models.crystal(rng, 2, most_bands=3))
    else:
        is_crystal = sort == "crystal" or (sort == "clean" and rng.random() < 0.5)
        model = models.crystal(rng, most_bands=3) if is_crystal else models.tiling(rng, name)
        kind = rng.choice([OF_ANY, [*OF_ANY, "hall"], OF_ANY[:5]][model.dimension - 1])
    if sort in ("crystal", "tiling"):
        has_field = model.dimension > 1 and (model.dimension == 2 or sort == "tiling") and rng.random() < 0.6
        model = real_space.on_large_cells(
            rng, model, has_field, sort == "crystal" or not has_field or rng.random() < 0.3
        )
    question = getattr(questions, kind)(rng, model)
    if sort == "clean":
        model.family = "clean approximant"
    if rng.random() < 0.6:
        return model, kind, question, OPEN_APPROXIMANT * (sort == "clean")
    sizes = f"sites = {round(10 ** rng.uniform(1.8, 3.3))}, vectors = {16 * round(2 ** rng.uniform(0, 5))}"
    return model, kind, question, f'basis = {{ kind = "approximant", {sizes} }}'


def draw_finite(rng):
    model = finite.structure(rng)
    kind = rng.choice([*OF_ANY, "by_site", "by_site", *["hall"] * int(model.dimension == 2)])
    model.family += ", by site" * (kind == "by_site")
    question = getattr(finite if kind == "by_site" else questions, kind)(rng, model)
    given = f'basis = {{ kind = "sites", diagonalise = false, vectors = {16 * round(2 ** rng.uniform(0, 4))} }}'
    return model, kind, question, OPEN_FINITE if rng.random() < 0.6 else given


def draw_response(rng):
    weighted = ["weighted_dos", "weighted_electrons", "weighted_hall", "weighted_correlation"]
    kind = rng.choice([*weighted, "tensor", "tensor", "transport", "transport", "metric", "metric", "labels"])
    routes = {"labels": ["fibonacci"], "metric": ["crystal", "fibonacci", "tiling"]}
    route = rng.choice(routes.get(kind, ["crystal", "fibonacci", "tiling", "disorder", "finite"]))
    while True:
        if route == "finite":
            model = finite.structure(rng)
        elif route in ("crystal", "disorder"):
            gapped = {"sorts": ["insulator", "narrow"]} if kind == "metric" else {}
            model = models.crystal(rng, rng.choice([1, 2, 2]) if route == "disorder" else None, most_bands=4, **gapped)
        else:
            name = route if route == "fibonacci" else rng.choice(["penrose", "ammann-beenker"])
            model = models.tiling(rng, name, route == "tiling" and (kind == "metric" or rng.random() < 0.4))
        if model.dimension > 1 or kind != "weighted_hall":
            break
        route = "tiling"
    if route == "disorder":
        model = real_space.on_large_cells(rng, model, model.dimension == 2 and rng.random() < 0.5, True)
    is_coarse = route in ("crystal", "fibonacci", "tiling") and rng.random() < 0.4
    given = coarse(rng, model, route, "gaps" if kind in ("metric", "labels") else kind) if is_coarse else ""
    question, model.family = getattr(responses, kind)(rng, model), "operator" if kind in weighted else kind
    return model, kind, question, OPEN_FINITE if route == "finite" else given


def coarse(rng, model, family, kind):
    """Numerics as a user might give them for a first look."""
    axes = {"crystal": model.dimension, "fibonacci": 2, "tiling": 4, "icosahedral": 6, "twisted": 2}[family]
    lines = [f'mesh = {{ kind = "torus", divisions = {max(3, round(10 ** (rng.uniform(1.8, 3.5) / axes)))} }}']
    if family in ("fibonacci", "tiling", "icosahedral"):
        depth = rng.integers(*{"fibonacci": (6, 60), "tiling": (2, 8), "icosahedral": (1, 3)}[family])
        lines.append(f'basis = {{ kind = "cells", depth = {depth} }}')
    if family != "crystal" or rng.random() < 0.4:
        order = int(rng.uniform(12, 40) / model.width * (2 if family == "twisted" else 1))
        orders = 700 if kind in ("gaps", "chern", "pseudogaps") else order, min(order // 2, 200)
        lines.append(f"moments = {{ order = {orders[0]}, correlation_order = {orders[1]} }}")
    return "\n".join(lines)


def pipeline(model, question, given):
    return f"{model.text}\n{given}\naccuracy.budget = {BUDGET}\nobservables.x = {{ {question.keys} }}\n"


def made(seed, text, files=()):
    """The result `x` of a pipeline, and its warnings."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.toml").write_text(text)
        for name, (header, rows) in files:
            np.savetxt(Path(folder, name), rows, delimiter=",", header=",".join(header))
        command = [QCPIPE, "make", "p.toml", "--cache", "cache", "--jobs", "1"]
        run = subprocess.run(command, cwd=folder, text=True, capture_output=True)
        assert run.returncode == 0, f"seed {seed}: {run.stderr}"
        table = pl.read_parquet(Path(folder, "results/p/x.parquet"))
    return table, [own for own in run.stderr.splitlines() if "warning: x:" in own and "open ends" not in own]


def measure_mean_field(seed):
    """A tiling in the plane is judged by coordination, against a run with a tenth of the tolerance."""
    family, text, hubbard, samples = mean_field.draw(np.random.default_rng(seed))
    text += '\nobservables.x = { kind = "order"' + ("" if samples else ', by = "coordination"') + " }\n"
    columns = [hubbard.column, *mean_field.COLUMNS]
    margins = ["uncertainty", *(f"{own}_uncertainty" for own in mean_field.COLUMNS)]
    table, warnings = made(seed, f"{text}accuracy.budget = {2 * BUDGET}")
    outcome = Outcome(seed, family, hubbard.order, True, warnings)
    if samples:
        exact = mean_field.exact(hubbard, samples)
    else:
        finer = made(seed, f"{text}accuracy = {{ tolerance = 1e-3, budget = {4 * BUDGET} }}")[0].drop_nulls()
        exact = (finer.select(columns).to_numpy(), finer.select(margins).to_numpy() / 3) if len(finer) else None
    if exact and len(table.drop_nulls()):
        errors, uncertainties = abs(table.select(columns).to_numpy() - exact[0]), table.select(margins).to_numpy()
        outcome.ratios = (np.maximum(errors - exact[1], 0) / np.maximum(uncertainties, 1e-300)).ravel()
        outcome.margins = uncertainties[errors > exact[1]] / errors[errors > exact[1]]
    return outcome


def measure(seed):
    if seed >= FIRST_MEAN_FIELD:
        return measure_mean_field(seed)
    model, kind, question, given = draw(seed)
    table, warnings = made(seed, pipeline(model, question, given), model.files.items())
    table = table.drop_nulls(question.columns)
    outcome = Outcome(seed, model.family, kind, given in LEFT_OPEN, warnings)
    if len(table) == 0 and not (kind == "gaps" or (kind == "chern" and model.cell)):
        return outcome
    try:
        truth, slop = question.truth(table)
    except questions.Wrong as wrong:
        outcome.fault = str(wrong)
        return outcome
    values, uncertainties = table.select(question.columns).to_numpy(), table[question.uncertainty].to_numpy()
    if kind == "gaps":
        errors = abs(values - truth.reshape(-1, 2)).max(axis=1, initial=0)
    else:
        errors = abs(values @ [1, 1j][: len(question.columns)] - truth)
    outcome.ratios = np.maximum(errors - slop, 0) / uncertainties
    is_clear = errors > np.maximum(slop, 1e-6 * max(abs(values).max(initial=0), 1e-3))
    outcome.margins = uncertainties[is_clear] / errors[is_clear]
    return outcome


def figures(outcomes):
    """The standard's figures. Every case counts alike, however many rows it has."""
    judged = [own for own in outcomes if not own.is_excused]
    with_rows, chosen = [own for own in judged if len(own.ratios)], [own for own in outcomes if own.is_chosen]
    margins = [np.median(own.margins) for own in outcomes if len(own.margins)]
    return {
        "cases": len(outcomes),
        "unknown": len(outcomes) - len(judged),
        "covered": np.mean([(own.ratios <= 1).mean() for own in with_rows] or 1),
        "worst": max([own.ratios.max() for own in with_rows], default=0),
        "wrong rows": sum(bool(own.fault) for own in judged),
        "chosen that warn": np.mean([bool(own.warnings) for own in chosen] or 0),
        "margin": np.median(margins or 0),
    }
