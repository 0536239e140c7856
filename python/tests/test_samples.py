"""Finite samples as matrices, and structures from frames and arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import qcpipe

SAMPLE = {
    "geometry": {"tiling": "ammann-beenker"},
    "model": {
        "kind": "blocks",
        "flux": 0.03,
        "disorder": 1,
        "onsite": [[1.2, 0], [0, -1.2]],
        "hops": [{"length": 1, "matrix": [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]]}],
    },
    "sample": {"radius": 5},
    "observables": {"s": {"kind": "states", "by": "site"}},
}


@pytest.mark.parametrize("sample", [{"radius": 5}, {"shape": "periodic", "sites": 41}])
def test_the_hamiltonian_has_our_levels_and_weights(sample):
    run = qcpipe.make(SAMPLE | {"sample": sample}, set={"model.flux": 0.03 * ("radius" in sample)})
    levels, states = np.linalg.eigh(run.hamiltonian().toarray())
    table = run["s"].sort("state", "site")
    assert abs(table.filter(site=0)["energy"].to_numpy() - levels).max() < 1e-12
    weights = (abs(states.T) ** 2).reshape(len(levels), -1, 2).sum(axis=2)
    assert abs(table["weight"].to_numpy() - weights.ravel()).max() < 1e-9
    assert run.stage("sites").collect()["x"].to_list() == table.filter(state=0)["x"].to_list()


def test_the_filter_finds_every_confined_state():
    penrose = {"geometry": {"tiling": "penrose"}, "model": {"kind": "vertex"}, "sample": {"radius": 24}}
    run = qcpipe.make(penrose | {"observables": {"s": {"kind": "states", "near": 0}}})
    members = (abs(np.linalg.eigvalsh(run.hamiltonian().toarray().real)) < 1e-9).sum()
    assert members > 200 and run["s"]["degeneracy"].to_list() == [members] * members


def test_a_sweep_has_a_hamiltonian_for_each_point():
    run = qcpipe.make(SAMPLE | {"sweep": {"model.seed": [0, 1]}})
    assert abs(run.hamiltonian(point=0) - run.hamiltonian(point=1)).max() > 0.1
    with pytest.raises(qcpipe.Error, match="point"):
        run.hamiltonian()


@pytest.mark.parametrize("form", [dict, pl.DataFrame, pd.DataFrame, lambda own: np.array(list(own.values())).T])
def test_sites_and_bonds_may_be_frames_or_arrays(form):
    def levels(last):
        sites, bonds = {"x": [0, 1, 1, last], "y": [0, 0, 1, 1]}, {"from": [0, 2], "to": [1, 3]}
        geometry = {"tiling": "file", "file": form(sites), "bonds": form(bonds)}
        pipeline = {"geometry": geometry, "model": {"hopping": "r"}, "observables": {"s": {"kind": "states"}}}
        return qcpipe.make(pipeline)["s"]["energy"].to_list()

    assert levels(3) == pytest.approx([-2, -1, 1, 2])
    assert levels(4) == pytest.approx([-3, -1, 1, 3])


@pytest.mark.parametrize("form", [dict, pl.DataFrame, pd.DataFrame])
def test_text_is_refused_as_a_coordinate_and_harmless_elsewhere(form):
    def levels(name):
        geometry = {"tiling": "file", "file": form({"x": [0, 1], name: ["1/2", "7/2"]}), "hop_distance": 1}
        return qcpipe.make({"geometry": geometry, "observables": {"s": {"kind": "states"}}})["s"]["energy"].to_list()

    assert levels("label") == pytest.approx([-1, 1])
    with pytest.raises(qcpipe.InputError, match="row 0 has no finite number in the column `y`"):
        levels("y")
