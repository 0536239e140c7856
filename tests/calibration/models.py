"""Draws models at random. Each comes as the text of a pipeline, and as independent samples of its exact spectrum."""

from dataclasses import dataclass, field

import numpy as np

from .periodic import PROJECTIONS, Cell, Spectrum, approximant

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass
class Model:
    family: str
    text: str
    dimension: int
    # Called with whether currents are needed, which cost more.
    samples: object
    # The narrowest kernel for which the samples are good, and the share of a result by which all may be off.
    width: float
    bias: float
    cell: Cell | None = None
    positions: np.ndarray | None = None
    # The tables that the pipeline names, each as its header and its rows.
    files: dict = field(default_factory=dict)


def written(matrix):
    return str([[f"{z.real:.12f}{z.imag:+.12f}i" for z in row] for row in np.asarray(matrix, complex)])


def random_matrix(rng, size, is_real=False):
    return (rng.normal(size=(size, size)) + (0 if is_real else 1j) * rng.normal(size=(size, size))) / np.sqrt(size)


def dirac_hops(rng, dimension):
    """Two bands whose mass vanishes at a cone, if the on-site term is `dimension` σz or that less 2."""
    speeds = rng.uniform(0.6, 1.4, 2)
    return [PAULI[2] / 2 + (0.5j * speeds[axis] * PAULI[axis] if axis < 2 else 0) for axis in range(dimension)]


def crystal(rng, dimension=None, sorts=("metal", "insulator", "narrow", "cone", "flat"), most_bands=10):
    dimension, sort, size = dimension or rng.choice([1, 2, 2, 2, 3]), rng.choice(sorts), rng.integers(2, most_bands + 1)
    axes = np.eye(dimension) + rng.uniform(-0.3, 0.3, (dimension, dimension))
    cells = np.eye(dimension, dtype=int)
    is_real = rng.random() < 0.3
    onsite, hops = random_matrix(rng, size, is_real) / 2, [random_matrix(rng, size, is_real) / 2 for _ in cells]
    if sort == "insulator":
        onsite += np.diag(rng.choice([-1, 1]) * (-1) ** np.arange(size)) * rng.uniform(0.5, 1.2)
    elif sort == "flat":
        # Two sublattices of different sizes leave a flat band at zero.
        size = min(size | 1, 9)
        side = np.arange(size) % 2
        onsite, *hops = (
            random_matrix(rng, size, is_real) * (side[:, None] != side) / 1.5 for _ in range(dimension + 1)
        )
    elif sort != "metal":
        noise = 0 if sort == "cone" else 0.1
        mass = rng.choice([-1, 1]) * rng.uniform(0.04, 0.5) * (sort == "narrow") + rng.choice(
            [dimension, dimension - 2]
        )
        mass = mass if dimension < 3 or sort == "narrow" else rng.uniform(1.2, 2.8)
        onsite, hops = (
            noise * onsite + np.diag(np.arange(size) // 2 * 2.0 * (-1) ** np.arange(size)),
            [noise * hop for hop in hops],
        )
        onsite[:2, :2] += mass * PAULI[2].real / 2
        hops = [hop + np.pad(dirac, (0, size - 2)) for hop, dirac in zip(hops, dirac_hops(rng, dimension), strict=True)]
    onsite, positions = onsite + onsite.conj().T, rng.uniform(-0.3, 0.3, (size, dimension)) * rng.integers(2)
    listed = ", ".join(f"{{ hop = {n.tolist()}, matrix = {written(hop)} }}" for n, hop in zip(cells, hops, strict=True))
    text = f"""geometry = {{ tiling = "custom", parallel = {axes.T.tolist()}, hops = {cells.tolist()} }}
model = {{ kind = "blocks", onsite = {written(onsite)}, positions = {positions.tolist()}, hops = [{listed}] }}"""
    blocks = [(0, 0, 0 * axes[0], onsite / 2)] + [(0, 0, axis, hop) for axis, hop in zip(axes, hops, strict=True)]
    cell, shifts = Cell.of_blocks(axes, 1, blocks, positions), rng.random((2, dimension))

    def samples(has_currents):
        points = (1.5e6 if has_currents else 4e6) / (20 + size**2)
        return [Spectrum(cell, cell.mesh(min(3000, int(points ** (1 / dimension))), shift)) for shift in shifts]

    return Model(
        f"crystal, {dimension}D", text, dimension, samples, [0.03, 0.08, 0.2][dimension - 1], 1e-9, cell, positions
    )


def formula(rng, axes):
    """A function of the place in the window, which qcpipe and NumPy both read."""
    direction = rng.normal(size=axes)
    along = " + ".join(
        f"{c:.3f}*{name}_internal" for c, name in zip(direction / np.linalg.norm(direction), "xyz", strict=False)
    )
    size, place = f"{rng.uniform(0.2, 1.2):.3f}", f"{rng.uniform(-0.4, 0.4):.3f}"
    return rng.choice(
        [
            "0",
            f"{size}*sin({rng.uniform(0.5, 4):.3f}*({along}) + {place})",
            f"{size}*tanh({rng.uniform(8, 60):.3f}*({along} + {place}))",
            f"{size}*exp(-({rng.uniform(5, 120):.3f}*({along} + {place}))^2)",
            f"{size}*cos({10 ** rng.uniform(1, 2.5 if axes == 1 else 1.8):.3f}*({along}))",
        ]
    )


def tiling(rng, name, is_topological=False):
    parallel, internal = PROJECTIONS[name]
    dimension, rank = parallel.shape
    size = 2 if is_topological or (dimension < 3 and rng.random() < 0.4) else 1
    weight = formula(rng, len(internal)) if dimension == 1 or (size == 1 and dimension == 2) else "0"
    onsite, hops = np.zeros((1, 1)), [np.array([[rng.uniform(0.5, 1.2)]]) for _ in range(rank)]
    if dimension > 1:
        hops = [hops[0]] * rank
    if is_topological:
        onsite = rng.choice([rng.uniform(0.5, 1.4), rng.uniform(2.9, 3.6)]) * PAULI[2]
        hops = [PAULI[2] / 2 + 0.5j * np.tensordot(step, PAULI[:2], 1) for step in parallel.T]
    elif size == 2:
        onsite, hops = random_matrix(rng, 2) / 2, [random_matrix(rng, 2) / 1.5 for _ in range(rank)]
        onsite = onsite + onsite.conj().T
    entries = written(onsite).replace("i'", f"i + {weight}'", 1)
    cells = np.eye(rank, dtype=int).tolist()
    listed = ", ".join(f"{{ hop = {n}, matrix = {written(hop)} }}" for n, hop in zip(cells, hops, strict=True))
    text = f'geometry.tiling = "{name}"\nmodel = {{ kind = "blocks", onsite = {entries}, hops = [{listed}] }}'

    def samples(has_currents):
        is_small = has_currents or size == 2
        ratio, count = {
            "fibonacci": ((144, 89) if is_small else (377, 233), 6),
            "ammann-beenker": ((7, 5), 14) if is_small else ((17, 12), 5),
            "penrose": ((5, 3), 14) if is_small else ((13, 8), 5),
            "icosahedral": ((2, 1), 16),
        }[name]
        for twist in (np.arange(count)[:, None] * [1, 3, 5][:dimension] + rng.random(dimension)) / count:
            axes, places, edges = approximant(name, ratio, rng)
            variables = vars(np) | {f"{axis}_internal": own for axis, own in zip("xyz", places.T, strict=False)}
            levels = np.broadcast_to(eval(weight.replace("^", "**"), variables), len(places))
            first = np.diag(np.arange(size) == 0)
            blocks = [(site, site, 0 * axes[0], (onsite + level * first) / 2) for site, level in enumerate(levels)]
            blocks += [(here, there, parallel[:, axis], hops[axis]) for here, there, axis in edges]
            cell = Cell.of_blocks(axes, len(places), blocks, np.zeros((size, dimension)))
            yield Spectrum(cell, cell.momenta(twist[None]))

    family = {1: "chain", 2: "tiling", 3: "icosahedral"}[dimension]
    # An approximant has more edges along some axes, which tells in the first order if their hops differ.
    bias = 1e-2 if size == dimension == 2 else [3e-5, 1e-3, 5e-3][dimension - 1]
    return Model(family, text, dimension, samples, [0.04, 0.2, 0.5][dimension - 1], bias)


def twisted(rng):
    """Bilayer graphene at an angle where it has a supercell. The infinite bilayer is the mean over their offsets."""
    m, bias, a, height = rng.choice([0, 1, 1, 2]), round(rng.uniform(0, 0.6), 3), 2.46, 3.35
    angle = np.arccos((3 * m * m + 3 * m + 0.5) / (3 * m * m + 3 * m + 1))
    text = f"""geometry = {{ tiling = "twisted-graphene", twist = {60 if m == 0 else np.degrees(angle)} }}
model = {{ onsite = "{bias}*(sheet - 0.5)", range = 3 }}"""
    lattice = a * np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    axes = np.array([[m, m + 1], [-m - 1, 2 * m + 1]]) @ lattice
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    grid = np.indices((25, 25)).reshape(2, -1).T - 12

    def cell_at(offset):
        sheet = np.concatenate([(grid + site) @ lattice for site in (0, 1 / 3)])
        sheets = [own[(np.floor(own @ np.linalg.inv(axes) + 1e-9) == 0).all(axis=1)] for own in (sheet, sheet @ turn)]
        places, upper = np.r_[sheets[0], sheets[1] + offset], np.repeat([0, 1], len(sheets[0]))
        steps = places[None, :, None] - places[:, None, None] + (grid @ axes)[abs(grid).max(axis=1) < 7 - 2 * m]
        dz = np.broadcast_to(height * abs(upper[:, None] - upper)[:, :, None], steps.shape[:3])
        r = np.hypot(np.linalg.norm(steps, axis=3), dz)
        rows, columns, _ = kept = np.nonzero(r < np.where(dz > 0, 9.5, 3))
        r, c = r[kept], (dz[kept] / np.maximum(r[kept], 1e-9)) ** 2
        values = -2.7 * (1 - c) * np.exp((a / np.sqrt(3) - r) / (0.184 * a)) + 0.48 * c * np.exp(
            (height - r) / (0.184 * a)
        )
        values = np.where(r < 1e-9, bias * (upper[rows] - 0.5), values)
        return Cell(axes, len(places), len(places), rows, columns, values, steps[kept])

    def samples(has_currents):
        for _ in range(3):
            cell = cell_at(rng.random(2) @ lattice * (m > 0))
            yield Spectrum(cell, cell.mesh([110, 36, 20][m], rng.random(2)))

    return Model("twisted", text, 2, samples, 0.2, 1e-5)
