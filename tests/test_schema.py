"""An independent validator, following `qcpipe schema`, agrees with qcpipe on what a pipeline may hold."""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest

ROOT = Path(__file__).resolve().parent.parent
QCPIPE = os.environ.get("QCPIPE", "qcpipe")
SCHEMA = json.loads(subprocess.check_output([QCPIPE, "schema"]))
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
FILES = [*sorted(ROOT.glob("pipelines/*.toml")), ROOT / "tests/fixtures/gallery.toml"]
BASE = {"geometry": "{ tiling = 'penrose' }", "observables.o": "{ kind = 'dos' }"}
RIGHT = [
    ("geometry", "{ tiling = 'AB', shift = [0.1, '1/3'] }"),
    ("model", "{ kind = 'blocks', parameters = { t = 1 }, onsite = 2, hops = [{ length = 1, matrix = 't' }] }"),
    ("model", "{ kind = 'vertex', hopping = [1] }"),
    ("basis", "{ kind = 'cells', depth = '2*3' }"),
    ("mesh", "{ kind = 'grid', extent = 3, symmetry = false }"),
    ("observables.o", "{ kind = 'hall', fermi = { from = 0, to = 1, step = 0.5 }, mesh = { kind = 'pbz' } }"),
    ("observables.p", "{ kind = 'compare', of = 'o', with = ['o'] }"),
    ("sweep", "{ 'model.zeeman' = [0, 1], 'observables.o.width' = [0.1, 0.2], basis = { depth = [1, 2] } }"),
    ("slurm", "{ time = 10, memory = '1G' }"),
    ("sample", "{ shape = [[0, 0], [3, 0], [0, '3/2']] }"),
]
LAYERS = """[geometry]
tiling = "twisted-graphene"
twist = 10
[model]
[basis]
shells = 1
[observables.o]
kind = "dos"
"""
WRONG = [
    ("geometry", "{ tiling = 'pinwheel' }"),
    ("geometry", "{ tiling = 'penrose', window = 'cube' }"),
    ("geometry", "{ tiling = 'custom' }"),
    ("geometry", "{ tiling = 'custom', parallel = [[1, 2]], window = { interval = [0, 1], polyhedron = [] } }"),
    ("model", "{ kind = 'sp', zeman = 1 }"),
    ("model", "{ kind = 'sp', e_s = 2e9 }"),
    ("model", "{ kind = 'sp', zeeman_direction = [0, 1] }"),
    ("model", "{ kind = 'blocks', hops = [{ length = 1 }] }"),
    ("basis", "{ depth = 3 }"),
    ("basis", "{ l1_radius = 3 }"),
    ("basis", "{ kind = 'cells', depth = 2.5 }"),
    ("basis", "{ kind = 'cells', tau = 0.1 }"),
    ("mesh", "{ kind = 'pbz', epsilon = 2 }"),
    ("mesh", "{ kind = 'grid', epsilon = 0.1, extent = 3 }"),
    ("mesh", "{ kind = 'disc', rings = 3 }"),
    ("moments", "{ order = 1 }"),
    ("observables.o", "{ kind = 'dos', kernel = 'box' }"),
    ("observables.o", "{ kind = 'dos', energy = { from = 0, to = 1 } }"),
    ("observables.o", "{ kind = 'dos', energy = [] }"),
    ("observables.o", "{ kind = 'chern', fillings = [0.5, 1] }"),
    ("observables.o", "{ kind = 'dos', basis = { kind = 'cells', dept = 2 } }"),
    ("observables.p", "{ kind = 'compare', of = 'o', mesh = { kind = 'pbz' } }"),
    ("sweep", "{ 'model.zeman' = [0, 1] }"),
    ("meshes", "{ kind = 'pbz' }"),
]


def test_the_schema_is_a_valid_one():
    jsonschema.Draft7Validator.check_schema(SCHEMA)


def test_the_shipped_pipelines_are_found():
    assert ROOT / "pipelines/dos.toml" in FILES


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_shipped_pipeline_is_valid(path):
    VALIDATOR.validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(("section", "table"), RIGHT + WRONG)
def test_both_take_or_refuse_a_table(section, table, tmp_path):
    text = "".join(f"{key} = {value}\n" for key, value in (BASE | {section: table}).items())
    (tmp_path / "p.toml").write_text(text)
    run = subprocess.run([QCPIPE, "make", "p.toml", "--dry-run"], cwd=tmp_path, capture_output=True, check=False)
    expected = (0, True) if (section, table) in RIGHT else (2, False)
    assert (run.returncode, VALIDATOR.is_valid(tomllib.loads(text))) == expected


@pytest.mark.parametrize("linter", ["tombi lint --offline --error-on-warnings", "taplo lint --no-auto-config"])
def test_an_editor_marks_nothing_but_mistakes(linter, tmp_path):
    (tmp_path / "schema.json").write_text(json.dumps(SCHEMA))

    def is_clean(texts):
        for name, text in texts.items():
            (tmp_path / name).write_text(f"#:schema ./schema.json\n\n{text}")
        return subprocess.run([*linter.split(), *texts], cwd=tmp_path, check=False).returncode == 0

    assert is_clean({path.name: path.read_text() for path in FILES} | {"layers.toml": LAYERS})
    subprocess.run([QCPIPE, "make", "layers.toml", "--dry-run"], cwd=tmp_path, check=True)
    assert not is_clean({"wrong.toml": LAYERS.replace("shells", "shell")})
