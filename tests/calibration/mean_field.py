"""Draws Hubbard models at random, and solves them by diagonalising a crystal or an approximant at many momenta."""

from dataclasses import dataclass

import numpy as np

from .periodic import GOLDEN, Cell

COLUMNS = ["electrons", "free_energy"]


@dataclass
class Hubbard:
    u: float
    order: str
    kt: float
    # It has one of these two.
    fermi: float | None
    filling: float | None

    @property
    def column(self):
        return "pairing" if self.order == "pairing" else "moment"

    @property
    def text(self):
        reservoir = f"fermi = {self.fermi}" if self.filling is None else f"filling = {self.filling}"
        return f'interaction = {{ u = {self.u}, order = "{self.order}", kt = {self.kt}, {reservoir} }}'


def occupied(energies, kt):
    return (1 - np.tanh(energies / (2 * kt))) / 2


def chemical_potential(count, wanted):
    low, high = -30.0, 30.0
    for _ in range(60):
        low, high = ((low + high) / 2, high) if count((low + high) / 2) < wanted else (low, (low + high) / 2)
    return low


def magnetic_step(bare, hubbard, state):
    """Takes n↑ − ½ and n↓ − ½ on each site, and returns them anew with the results."""
    (u, kt), spins = (hubbard.u, hubbard.kt), state[:-1].reshape(2, -1)
    energies, vectors = np.linalg.eigh([bare + np.diag(u * other) for other in spins[::-1]])
    per_site, fermi = 2 / energies.size, hubbard.fermi
    if fermi is None:
        fermi = chemical_potential(lambda own: occupied(energies - own, kt).sum() * per_site, 2 * hubbard.filling)
    new = np.einsum("skin,skn->si", abs(vectors) ** 2, occupied(energies - fermi, kt)) / len(bare) - 0.5
    energy = -kt * np.logaddexp(0, (fermi - energies) / kt).sum() * per_site
    energy -= u * (spins[0] * spins[1] + spins.sum(axis=0) / 2).mean()
    return np.r_[new.ravel(), fermi], (abs(new[0] - new[1]) / 2, new.sum(axis=0) + 1, energy, fermi)


def pairing_step(bare, hubbard, state):
    """Takes n↑ − ½ and <c↓ c↑> on each site, and then μ. The model must have real hoppings."""
    (u, kt), (spin, pair), size = (hubbard.u, hubbard.kt), state[:-1].reshape(2, -1), bare.shape[1]
    fermi = state[-1] if hubbard.fermi is None else hubbard.fermi
    normal, field = bare + np.diag(u * spin - fermi), np.broadcast_to(np.diag(u * pair), bare.shape)
    energies, vectors = np.linalg.eigh(np.block([[normal, field], [field, -normal]]))
    filled = vectors[:, :size] * occupied(energies, kt)[:, None] / len(bare)
    new = [(filled * own.conj()).sum(axis=(0, 2)).real for own in (vectors[:, :size], vectors[:, size:])]
    energy = -kt * np.logaddexp(0, -energies / kt).sum() / len(bare) / size
    energy += np.einsum("kii", bare).real / len(bare) / size - fermi - u * (spin**2 + pair**2).mean()
    moved = fermi + (4 * (hubbard.filling - new[0].mean()) if hubbard.fermi is None else 0)
    return np.r_[new[0] - 0.5, new[1], moved], (abs(u * new[1]), 2 * new[0], energy, fermi)


def solve(cell, momenta, hubbard, signs, residual=1e-7):
    """Returns the order and the electrons on each site, and the free energy. Plain steps come first, which find a
    stable state, and Anderson's then finish."""
    bare, is_pairing = cell.matrices(momenta), hubbard.order == "pairing"
    state = np.r_[0 * signs, 0 * signs + 0.25, 0] if is_pairing else np.r_[signs / 4, -signs / 4, 0]
    history = []
    for turn in range(400):
        new, (order, electrons, energy, fermi) = (pairing_step if is_pairing else magnetic_step)(bare, hubbard, state)
        change = np.r_[(new - state)[:-1], (new - state)[-1] * is_pairing]
        if abs(change).max() < residual:
            return order, electrons, energy + (0 if hubbard.filling is None else 2 * hubbard.filling * fermi)
        history = [*history[-7:], (state, change)]
        state = state + 0.4 * change
        if turn >= 25:
            states, changes = (np.diff(own, axis=0) for own in zip(*history, strict=True))
            state -= np.linalg.lstsq(changes.T, change, rcond=1e-8)[0] @ (states + 0.4 * changes)
    return None


def ring(bonds, levels):
    """A periodic chain with these hoppings and levels."""
    size = len(levels)
    blocks = [(i, (i + 1) % size, np.ones(1), [[bonds[i]]]) for i in range(size)]
    blocks += [(i, i, np.zeros(1), [[levels[i] / 2]]) for i in range(size)]
    return Cell.of_blocks([[size]], size, blocks, np.zeros((1, 1)))


def crystal(rng, _):
    """A cubic lattice of any dimension with unequal hoppings, in a cell of two sites."""
    dimension = rng.choice([1, 2, 2, 2, 3])
    steps = list(np.eye(dimension, dtype=int))
    hoppings = [round(-rng.uniform(0.5, 1.2), 3) for _ in steps]
    further = [(steps[0] + steps[-1], round(rng.uniform(-0.3, 0.3), 3))] * (rng.random() < 0.5)
    terms = [*zip(steps, hoppings, strict=True), *further]
    listed = ", ".join(f"{{ hop = {n.tolist()}, matrix = {t} }}" for n, t in terms)
    tiling = ["chain", "square", "cubic"][dimension - 1]
    text = f'geometry = {{ tiling = "{tiling}", hops = {[n.tolist() for n, _ in terms]} }}\n'
    text += f'model = {{ kind = "blocks", hops = [{listed}] }}'
    axes = np.array([steps[0] + own for own in steps], float)
    blocks = [(site, (site + n.sum()) % 2, n.astype(float), [[t]]) for n, t in terms for site in (0, 1)]
    cell = Cell.of_blocks(axes, 2, blocks, np.zeros((1, dimension)))
    divisions = [1500, 110, 24][dimension - 1]
    meshes = [cell.mesh(own, rng.random(dimension)) for own in (divisions, divisions * 3 // 4)]
    return f"crystal, {dimension}D", text, [(cell, mesh) for mesh in meshes]


def chain(rng, _):
    """Fibonacci's or Harper's, each as two approximants with an even number of sites."""
    size, is_fibonacci = round(rng.uniform(0.3, 0.9), 3), rng.random() < 0.5
    if is_fibonacci:
        text = f'geometry.tiling = "fibonacci"\nmodel = {{ kind = "vertex", hopping = [-1, {-size}] }}'
    else:
        text = f'geometry = {{ tiling = "chain", modulations = [[{2 * np.pi / GOLDEN}]] }}\n'
        text += f'model = {{ kind = "vertex", hopping = -1, onsite = "{3 * size}*cos(phase1)" }}'
    samples = []
    for sites, turns, momenta in ((144, 89, 2), (110, 68, 2)):
        places = (np.arange(sites) * turns % sites + rng.random()) / sites
        bonds = np.where(places < turns / sites, -1, -size) if is_fibonacci else -np.ones(sites)
        cell = ring(bonds, 3 * size * np.cos(2 * np.pi * places) * (not is_fibonacci))
        samples.append((cell, cell.mesh(momenta, 0.25)))
    return ("Fibonacci" if is_fibonacci else "Harper"), text, samples


def tiling(rng, order):
    """No approximant that can be iterated is good to much below a percent, so these have no exact answer here."""
    name, onsite = rng.choice(["penrose", "ammann-beenker"]), "0"
    if order == "pairing":
        onsite = rng.choice(
            ["0", f"{rng.uniform(-0.3, 0.3):.3f}*(coordination - 4)", f"{rng.random():.3f}*x_internal^2"]
        )
    return name, f'geometry.tiling = "{name}"\nmodel = {{ kind = "vertex", hopping = -1, onsite = "{onsite}" }}', []


def draw(rng):
    """Returns a family, a pipeline, an interaction, and cells with momenta that are samples of the exact answer."""
    order = rng.choice(["pairing", "pairing", "magnetic"])
    family, text, samples = rng.choice([crystal, crystal, chain, chain, tiling])(rng, order)
    kt, size, level = (
        round(own, 3) for own in (10 ** rng.uniform(-1.5, -0.5), rng.uniform(1.5, 5), rng.uniform(-1, 1))
    )
    # A doped magnet has many stable states, of which two programs need not find the same.
    fermi, filling = (level, None) if rng.random() < 0.5 else (None, round(0.5 + 0.3 * level, 3))
    if order == "magnetic":
        fermi, filling = (0.0, None) if filling is None else (None, 0.5)
    hubbard = Hubbard(size if order == "magnetic" else -size, order, kt, fermi, filling)
    return family, f"{text}\n{hubbard.text}", hubbard, samples


def exact(hubbard, samples):
    """Returns the order, the electrons and the free energy, and how far each may be off, if they converge."""
    found = [solve(cell, momenta, hubbard, (-1.0) ** np.arange(cell.sites)) for cell, momenta in samples]
    if any(own is None for own in found):
        return None
    first, second = (np.array([np.mean(part) for part in own]) for own in found)
    return first, 2 * abs(first - second) + [5e-5, 2e-6, 2e-6]
