"""A function of the energy can be weighted by an operator, and never takes the moments of another."""

import numpy as np
import pytest

import qcpipe

SPIN = np.array([[0.3, 1 - 0.5j], [1 + 0.5j, -1]])
PIPELINE = {
    "geometry": {"tiling": "penrose"},
    "sample": {"radius": 3},
    "model": {
        "kind": "blocks",
        "onsite": [[1, 0.2], [0.2, -1]],
        "hops": [{"length": 1, "matrix": [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]]}],
        "operators": {"spin": SPIN},
    },
    "observables": {"weighted": {"kind": "dos", "operator": "spin"}},
}


def test_a_weighted_trace_is_that_of_the_matrices():
    run = qcpipe.make(PIPELINE)
    hamiltonian = run.hamiltonian().toarray()
    sites = len(hamiltonian) // 2
    exact = np.trace(np.kron(np.eye(sites), SPIN) @ np.linalg.matrix_power(hamiltonian, 3)).real / sites
    assert run.trace(lambda E: E**3, operator="spin")["value"][0] == pytest.approx(exact, rel=1e-10)
    with pytest.raises(qcpipe.InputError, match="without an operator"):
        run.trace(lambda E: E**3)


def test_a_weighted_correlation_is_the_observable_s():
    tensor = {"kind": "correlation", "kernel": "E1*E2^2"}
    observables = {"plain": tensor, "weighted": tensor | {"operator": "spin"}}
    run = qcpipe.make(PIPELINE | {"observables": observables})
    for name, operator in [("plain", None), ("weighted", "spin")]:
        own = run.correlation(lambda a, b: a * b**2, operator=operator)
        np.testing.assert_allclose(own.select("re", "im"), run[name].select("re", "im"), atol=1e-9)
    assert not np.allclose(run["plain"]["re"], run["weighted"]["re"])
    with pytest.raises(qcpipe.InputError, match="with the operator `other`"):
        run.correlation(lambda a, b: a * b, operator="other")
