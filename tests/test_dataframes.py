"""Every stage's files open in Polars, in pandas with both its engines and in DuckDB, and all read the same."""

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
    "blocks": ["paper_cutoff", "--set", "observables.channels.basis.r_internal=8"],
    "samples": ["disordered_chern", "--set", "observables={ x = { kind = 'hall', kt = 1, damping = 1 } }"]
    + ["--set", "observables.y.kind=dos", "--set", "model.disorder=1"],
    "finite": ["edge_states", "--set", "sample.radius=4", "--set", "observables.bott={ kind = 'bott' }"],
    "mean field": ["antiferromagnet", "--set", "observables={ map = { kind = 'order', by = 'cell' } }"],
}
WITH_OLD_POLARS = pytest.mark.skipif("OLD_POLARS" not in os.environ, reason="it needs Polars 1.0, as under .ci/run")
OF_CRYSTALS = ["levels", "level_pairs", "band_edges", "band_chern"]
OF_FINITE = ["sites", "hamiltonian", "eigenstates"]
OF_SITES = ["terms", "classes", "outlines", "split_moments"]
BEYOND_A_DOS = ["structure_factors", "marker", *(stage for stage in STAGES if stage.startswith("correlation"))]
UNUSED = {
    "every stage": ["numerics", "transform", *OF_SITES],
    "every observable": ["numerics", "marker", "transform", *OF_SITES],
    "chosen": ["transform", *BEYOND_A_DOS, *OF_SITES],
    "sites": ["transform", *BEYOND_A_DOS],
    "moire": ["numerics", *BEYOND_A_DOS, *OF_SITES],
    "crystal": ["transform", "bounds", "moments", "moment_sums", "average", *BEYOND_A_DOS, *OF_SITES],
    "blocks": ["numerics", "transform", "moment_sums", "average", *BEYOND_A_DOS, *OF_SITES],
    "samples": ["transform", "mesh_images", "moments", "moment_sums", "average", *BEYOND_A_DOS, *OF_SITES],
}
for name, unused in UNUSED.items():
    unused += OF_CRYSTALS * (name != "crystal") + ["missed_variance"] * (name != "sites")
    unused += ["basis_modes", "basis_blocks"] * (name != "blocks")
    unused += ["sample_moments", "sample_correlations"] * (name != "samples")
    unused += [*OF_FINITE, "mean_field"]
# Its observable `marker` takes the name of that stage.
UNUSED["finite"] = [stage for stage in STAGES if stage not in [*OF_FINITE, "marker", "observable", "picture"]]
UNUSED["mean field"] = [
    own for own in STAGES if own not in ["geometry", "mean_field", "outlines", "observable", "picture"]
]
UNUSED["every observable"].remove("levels")


def qcpipe(folder, *arguments):
    return subprocess.check_output([QCPIPE, *arguments, "--cache", "cache"], cwd=folder, text=True)


@pytest.fixture(scope="module", params=PIPELINES)
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    qcpipe(folder, "make", *PIPELINES[request.param])
    return folder, request.param


def assert_same_values(pandas, polars):
    assert list(pandas.columns) == polars.columns
    for name, kind in polars.schema.items():
        # pandas has NaN for a missing number.
        own = pandas[name].to_list()
        assert [None if kind.is_float() and value != value else value for value in own] == polars[name].to_list(), name


def assert_the_oldest_polars_agrees(paths, folder):
    """It lies in the folder OLD_POLARS, and hands each table over as Arrow."""
    code = """import polars, sys
assert polars.__version__ == "1.0.0"
for number, path in enumerate(sys.argv[1:]):
    polars.read_parquet(path).write_ipc(f"{number}.arrow")"""
    environment = os.environ | {"PYTHONPATH": os.environ["OLD_POLARS"]}
    subprocess.run([sys.executable, "-c", code, *paths], cwd=folder, env=environment, check=True)
    assert paths
    for number, path in enumerate(paths):
        assert pl.read_ipc(folder / f"{number}.arrow").equals(pl.read_parquet(path)), path


def assert_readers_agree(source, paths):
    polars, pandas = pl.read_parquet(source), pd.read_parquet(source)
    duck = duckdb.read_parquet([str(path) for path in paths]).pl()
    assert polars.columns == list(pandas.columns) == duck.columns
    assert polars.equals(duck)
    assert len(pandas) == len(polars)
    if len(paths) == 1:
        assert_same_values(pd.read_parquet(paths[0], engine="fastparquet"), polars)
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


@WITH_OLD_POLARS
def test_the_oldest_polars_opens_every_file(made, tmp_path):
    assert_the_oldest_polars_agrees(sorted(made[0].rglob("*.parquet")), tmp_path)


@WITH_OLD_POLARS
def test_every_reader_opens_an_old_cache_once_it_is_rewritten(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "cache")
    paths = sorted((tmp_path / "cache").rglob("*.parquet"))
    before = [pl.read_parquet(path) for path in paths]
    with pytest.raises(subprocess.CalledProcessError):
        assert_the_oldest_polars_agrees(paths, tmp_path)
    qcpipe(tmp_path, "cache", "rewrite")
    assert_the_oldest_polars_agrees(paths, tmp_path)
    for path, table in zip(paths, before, strict=True):
        assert_same_values(pd.read_parquet(path, engine="fastparquet"), table)


def test_the_example_without_the_package_rebuilds_the_dos(tmp_path):
    qcpipe(tmp_path, "make", "dos")
    environment = os.environ | {"PATH": str(Path(shutil.which(QCPIPE)).parent)}
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/plain_parquet.py"], cwd=tmp_path, env=environment
    )
    rebuilt, stored = map(float, printed.split())
    assert stored > 0.1 and rebuilt == pytest.approx(stored, abs=1e-10)
