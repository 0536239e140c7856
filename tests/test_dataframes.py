"""Every stage's files open in Polars, pandas and DuckDB, and all three read the same."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

ROOT = Path(__file__).resolve().parent.parent
QCPIPE = os.environ.get("QCPIPE", "qcpipe")
STAGES = json.loads((ROOT / "tests/fixtures/golden.json").read_text())
PIPELINES = {
    "every stage": [ROOT / "tests/fixtures/pipeline.toml", "--set", "moments.shard_points=2"],
    "every observable": [ROOT / "tests/fixtures/gallery.toml", "--set", "basis={ kind = 'channels', l1_radius = 1 }"],
    "chosen": ["dos", "--set", "moments={}", "--set", "sweep={}"],
    "sites": ["fibonacci_onsite", "--set", "model.onsite=V*(2*has(1, 0) - 1) + x_internal/100"],
    "moire": ["graphene_quasicrystal", "--set", "observables.map.mesh.divisions=8"],
    "crystal": ["haldane", "--set", "observables.transitions={ kind = 'hall' }"],
}
OF_CRYSTALS = ["levels", "level_pairs", "band_edges", "band_chern"]
OF_SITES = ["terms", "classes", "outlines", "split_moments"]
BEYOND_A_DOS = ["structure_factors", "marker", *(stage for stage in STAGES if stage.startswith("correlation"))]
UNUSED = {
    "every stage": ["numerics", "transform", *OF_SITES],
    "every observable": ["numerics", "marker", "transform", *OF_SITES],
    "chosen": ["transform", *BEYOND_A_DOS, *OF_SITES],
    "sites": ["transform", *BEYOND_A_DOS],
    "moire": ["numerics", *BEYOND_A_DOS, *OF_SITES],
    "crystal": ["transform", "bounds", "moments", "moment_sums", "average", *BEYOND_A_DOS, *OF_SITES],
}
for name, unused in UNUSED.items():
    unused += OF_CRYSTALS * (name != "crystal") + ["missed_variance"] * (name != "sites")
UNUSED["every observable"].remove("levels")


def qcpipe(folder, *arguments):
    return subprocess.check_output([QCPIPE, *arguments, "--cache", "cache"], cwd=folder, text=True)


@pytest.fixture(scope="module", params=PIPELINES)
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    qcpipe(folder, "make", *PIPELINES[request.param])
    return folder, request.param


def assert_readers_agree(source, paths):
    polars, pandas = pl.read_parquet(source), pd.read_parquet(source)
    duck = duckdb.read_parquet([str(path) for path in paths]).pl()
    assert polars.columns == list(pandas.columns) == duck.columns
    assert polars.equals(duck)
    assert len(pandas) == len(polars)
    for name in polars.select(pl.selectors.numeric()).columns:
        assert pandas[name].sum() == pytest.approx(polars[name].sum())


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_opens(made, stage):
    folder, name = made
    pipeline, *settings = PIPELINES[name]
    paths = [Path(line) for line in qcpipe(folder, "path", pipeline, stage, *settings).splitlines()]
    assert bool(paths) == (stage not in UNUSED[name])
    for path in paths:
        assert_readers_agree(path, [path])
        assert pl.read_parquet_metadata(path)["qcpipe.format"] == "1"
    if paths and stage.endswith("moments"):
        assert_readers_agree(paths, paths)
        assert_readers_agree(paths[0].parent, sorted(paths[0].parent.iterdir()))


def test_the_example_without_the_package_rebuilds_the_dos(tmp_path):
    qcpipe(tmp_path, "make", "dos")
    environment = os.environ | {"PATH": str(Path(shutil.which(QCPIPE)).parent)}
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/plain_parquet.py"], cwd=tmp_path, env=environment
    )
    rebuilt, stored = map(float, printed.split())
    assert stored > 0.1 and rebuilt == pytest.approx(stored, abs=1e-10)
