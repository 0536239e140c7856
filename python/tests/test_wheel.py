"""The package as it is installed, its notebook and its page of the manual."""

import importlib.metadata
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import qcpipe

ROOT = Path(__file__).resolve().parents[2]
# Jupyter's own libraries warn of each other.
JUPYTER = pytest.mark.filterwarnings("default")


def outputs(notebook, folder):
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def test_it_is_the_installed_one_is_typed_and_brings_its_binary():
    assert Path(qcpipe.__file__).is_relative_to(sys.prefix) and Path(qcpipe.__file__).with_name("py.typed").exists()
    assert [re.match(r"\w+", own)[0] for own in importlib.metadata.requires("qcpipe")] == ["numpy", "polars"]
    version = subprocess.check_output([Path(sys.executable).with_name("qcpipe"), "--version"], text=True)
    assert version == f"qcpipe {qcpipe.__version__}\n"


def test_it_needs_no_path_and_no_other_package():
    others = "import sys; sys.modules.update(dict.fromkeys(['pandas', 'pyarrow', 'IPython', 'matplotlib']))"
    use = "import qcpipe; run = qcpipe.make('dos'); run.trace(lambda E: E); run.stage('moments').collect()"
    subprocess.run([sys.executable, "-c", f"{others}; {use}"], env=os.environ | {"PATH": ""}, check=True)


def test_on_windows_it_looks_for_an_exe_and_needs_no_signal_of_unix(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr("signal.SIGKILL")
    assert {place.name for place in qcpipe._binary._places()} == {"qcpipe.exe"}
    assert "with status 3" in str(qcpipe._bridge._ended(3, ""))
    with subprocess.Popen(["sleep", "60"]) as process:
        qcpipe._bridge._interrupt(process)
    assert process.returncode == -signal.SIGTERM


def test_a_binary_of_another_release_is_refused(monkeypatch):
    monkeypatch.setattr("qcpipe._bridge.VERSION", "0.0.1")
    with pytest.raises(qcpipe.Error, match="restart Python"):
        qcpipe.make("dos")


@JUPYTER
def test_the_notebook_runs_without_a_warning_and_shows_its_pictures(folder):
    shown = outputs(nbformat.read(ROOT / "examples/tour.ipynb", as_version=4), folder)
    assert not [output for output in shown if "Warning" in output.get("text", "")]
    pages = [output.get("data", {}).get("text/html", "") for output in shown]
    assert any("The picture of chern" in page and "C = " in page for page in pages)
    assert sum("image/png" in output.get("data", {}) for output in shown) == 2


@JUPYTER
def test_a_notebook_shows_progress(folder):
    updates = []

    class Watching(NotebookClient):
        def process_message(self, message, *place):
            updates.append(message["content"].get("data", {}).get("text/html"))
            return super().process_message(message, *place)

    cell = nbformat.v4.new_code_cell("import qcpipe; run = qcpipe.make('dos', set={'moments.order': 2000})")
    Watching(nbformat.v4.new_notebook(cells=[cell]), resources={"metadata": {"path": folder}}).execute()
    pages = [page for page in updates if page is not None]
    assert any('<progress value="' in page and "moments penrose" in page for page in pages) and pages[-1] == ""


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_examples_run_without_a_warning(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    names = {}
    exec("\n".join(blocks), names)
    if page == "docs/python.md":
        optical = {"kind": "optical", "kt": 0.4, "width": 0.5, "omega": [3], "fermi": 0}
        built_in = qcpipe.make("qwz", set={"model.parameters.m": 1.0, "observables": {"o": optical}})["o"]
        assert names["sigma"][0] == pytest.approx(built_in["sigma"].item(), rel=1e-3)
