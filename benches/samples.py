"""Times finite samples, from an empty cache and with their uncertainties and pictures."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from report import cold, table

# This disc of Ammann-Beenker has 20,201 sites.
LARGE = "sample={ radius = 73 }"
CASES = {
    "20 edge states of 20,201 sites with two orbitals": (LARGE, "observables={ o = { kind = 'states', near = 0 } }"),
    "20 states within a band of the same": (LARGE, "observables={ o = { kind = 'states', near = 1.5 } }"),
    "its DOS": (LARGE, "observables={ o = { kind = 'dos' } }"),
    "its DOS by site, at one energy": (LARGE, "observables={ o = { kind = 'dos', by = 'site', energy = 0 } }"),
    "the Bott index of 1,393 sites with two orbitals": (
        "sample={ shape = 'periodic', sites = 1393 }",
        "observables={ o = { kind = 'bott' } }",
    ),
}
AMORPHOUS = """geometry = { tiling = "file", file = "sites.csv", hop_distance = 1.3 }
model.hopping = "-exp(-r)"
observables.dos = { kind = "dos", width = 0.2 }
"""


def main(binary: str) -> None:
    runs = {name: cold(binary, "edge_states", *settings) for name, settings in CASES.items()}
    with tempfile.TemporaryDirectory() as folder:
        points = np.random.default_rng(1).uniform(0, 1000, (10**6, 2))
        pl.DataFrame(points, schema=["x", "y"]).write_csv(Path(folder, "sites.csv"))
        Path(folder, "p.toml").write_text(AMORPHOUS)
        runs["the DOS at η = 0.2 of a million random sites from a CSV file"] = cold(binary, f"{folder}/p.toml")
    rows = [(name, f"{run.seconds:.1f}", f"{run.megabytes:.0f} MB") for name, run in runs.items()]
    table(("On two cores", "Seconds", "Memory"), *rows)


if __name__ == "__main__":
    main(sys.argv[1])
