"""Each Python kernel against the same kernel as a formula, and against closed forms."""

import math
import re
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import qcpipe

UNRESOLVED = pytest.mark.filterwarnings("ignore:.*(cannot resolve|uncertainty reaches):qcpipe.RunWarning")


def fermi(energy, level, kt):
    return 1 / (np.exp((energy - level) / kt) + 1)


def gauss(energy, centre, width):
    return np.exp(-0.5 * ((energy - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def with_formula(pipeline, kind, kernel, **keys):
    return qcpipe.make(pipeline | {"observables": {"t": {"kind": kind, "kernel": kernel, **keys}}})


def assert_close(values, expected, **tolerances):
    """NumPy alone would pass an empty table, and a null or a NaN on both sides."""
    assert len(values) > 0
    np.testing.assert_allclose(values, expected, equal_nan=False, **tolerances)


def assert_same(python, formula, share):
    """The values agree to this share of the largest, and so do their uncertainties."""
    assert python.schema == formula.schema
    values = [name for name in ("value", "re", "im") if name in formula.columns]
    assert_frame_equal(python.drop(*values, "uncertainty"), formula.drop(*values, "uncertainty"))
    scale = np.abs(formula.select(values).to_numpy()).max()
    assert scale > 1e-6
    assert_close(python.select(values), formula.select(values), rtol=0, atol=share * scale)
    assert_close(python["uncertainty"], formula["uncertainty"], rtol=1e-3, atol=10 * share * scale)


SMOOTH_TRACES = {
    "3": lambda E: 3,
    "E^2": np.square,
    "E*fermi(E, -0.5, 0.1)": lambda E: E * fermi(E, -0.5, 0.1),
    "gauss(E, -1, 0.2)": lambda E: gauss(E, -1, 0.2),
    "sin(E)": np.frompyfunc(math.sin, 1, 1),
    "cos(20*E)": np.vectorize(lambda E: math.cos(20 * E)),
    "(1 - cos(E))/E^2": lambda E: (1 - np.cos(E)) / E**2,
}
ROUGH_TRACES = {
    "step(-0.37 - E)": lambda E: E < -0.37,
    "abs(E + 1)": lambda E: abs(E + 1),
    "gauss(E, -2.5, 0.003)": lambda E: gauss(E, -2.5, 0.003),
    "1 + gauss(E, -2.5, 1e-4)": lambda E: 1 + gauss(E, -2.5, 1e-4),
    "1e-7/((E + 2.5)^2 + 1e-14)": lambda E: 1e-7 / ((E + 2.5) ** 2 + 1e-14),
}
SMOOTH_CORRELATIONS = {
    "1": lambda E1, E2: 1.0,
    "(E1 - E2)^3": lambda E1, E2: (E1 - E2) ** 3,
    "E1^2*exp(E2/3)": lambda E1, E2: E1**2 * np.exp(E2 / 3),
    "gauss(E1 - E2, 1, 0.6)": lambda E1, E2: gauss(E1 - E2, 1, 0.6),
    "(fermi(E1, 0, 0.4) - fermi(E2, 0, 0.4))/(E1 - E2)": lambda a, b: (fermi(a, 0, 0.4) - fermi(b, 0, 0.4)) / (a - b),
    "2*(1 - cos((E1 - E2)*3))/(E1 - E2)^2": lambda a, b: 2 * (1 - np.cos((a - b) * 3)) / (a - b) ** 2,
}
ROUGH_CORRELATIONS = {
    "step(-0.4 - E1)*step(E2 + 0.4)": lambda E1, E2: (E1 < -0.4) & (E2 > -0.4),
    "gauss(E1, -2.5, 0.004)*gauss(E2, -2.4, 0.004)": lambda a, b: gauss(a, -2.5, 0.004) * gauss(b, -2.4, 0.004),
    "1e-6/((E1 - E2)^2 + 1e-12)": lambda E1, E2: 1e-6 / ((E1 - E2) ** 2 + 1e-12),
}


@pytest.mark.parametrize("formula", SMOOTH_TRACES)
def test_a_trace_is_that_of_its_formula(spins, formula):
    run = with_formula(spins, "trace", formula)
    assert_same(run.trace(SMOOTH_TRACES[formula]), run["t"], 1e-11)


@UNRESOLVED
@pytest.mark.parametrize("formula", ROUGH_TRACES)
def test_a_rough_trace_is_too_and_is_warned_of(spins, formula):
    run = with_formula(spins, "trace", formula)
    with pytest.warns(qcpipe.RunWarning) as caught:
        assert_same(run.trace(ROUGH_TRACES[formula]), run["t"], 1e-6)
    assert sum("order 200 cannot resolve" in str(warning.message) for warning in caught) == 1
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("formula", SMOOTH_CORRELATIONS)
def test_a_correlation_is_that_of_its_formula(spins, formula):
    run = with_formula(spins, "correlation", formula)
    assert run.stage("sectors").collect()["conjugate"].any()
    assert_same(run.correlation(SMOOTH_CORRELATIONS[formula]), run["t"], 1e-8)


@UNRESOLVED
@pytest.mark.parametrize("formula", ROUGH_CORRELATIONS)
def test_a_rough_correlation_is_too_and_is_warned_of(spins, formula):
    run = with_formula(spins | {"sweep": None}, "correlation", formula)
    with pytest.warns(qcpipe.RunWarning, match="order 48 cannot resolve"):
        assert_same(run.correlation(ROUGH_CORRELATIONS[formula]), run["t"], 1e-6)


def test_jackson_smooths_a_step_without_a_warning(spins):
    formula, function = next(iter(ROUGH_CORRELATIONS.items()))
    run = with_formula(spins | {"sweep": None}, "correlation", formula, jackson=True)
    assert_same(run.correlation(function, jackson=True), run["t"], 1e-6)


@pytest.mark.parametrize("by", ["sector", "orbital", "layer", "coordination", "cell"])
def test_a_split_trace_is_that_of_its_formula(spins, by):
    run = with_formula(spins, "trace", "gauss(E, -1, 0.3)", by=by)
    assert_same(run.trace(lambda E: gauss(E, -1, 0.3), by=by), run["t"], 1e-11)


def test_local_results_are_those_of_their_formulas(spins):
    spins["mesh"] = {"kind": "pbz", "divisions": 3}
    run = with_formula(spins, "trace", "gauss(E, -1, 0.3)", local=True)
    assert_same(run.trace(lambda E: gauss(E, -1, 0.3), local=True), run["t"], 1e-11)
    run = with_formula(spins, "correlation", "E1*exp(E2/3)", local=True)
    assert_same(run.correlation(lambda E1, E2: E1 * np.exp(E2 / 3), local=True), run["t"], 1e-11)


def test_the_components_of_a_hall_and_an_optical_run_are_those_of_the_tensor(spins):
    def kernel(first, second):
        return first**2 * np.exp(second / 3)

    spins["sweep"] = {"model.zeeman": [0.45]}
    parts = {row["component"]: row for row in with_formula(spins, "correlation", "E1^2*exp(E2/3)")["t"].to_dicts()}
    spins["observables"] = {"h": {"kind": "hall", "kt": 0.4}, "o": {"kind": "optical", "kt": 0.4, "width": 0.6}}
    run = qcpipe.make(spins)
    hall, optical = (run.correlation(kernel, of=name).row(0, named=True) for name in "ho")
    assert (hall["component"], hall["re"], optical["component"], optical["im"]) == ("yx-xy", None, "xx+yy", None)
    assert abs(hall["im"]) > 0.01
    assert hall["im"] == pytest.approx(parts["yx"]["im"] - parts["xy"]["im"], rel=1e-4)
    assert optical["re"] == pytest.approx(parts["xx"]["re"] + parts["yy"]["re"], rel=1e-5)
    assert list(hall) == list(optical) == list(parts["xx"])
    with pytest.raises(qcpipe.InputError, match='of="h" or of="o"'):
        run.correlation(kernel)


def test_a_curve_is_the_dos_and_its_empty_tails_raise_no_warning():
    run = qcpipe.make("dos")
    energy = run["dos"]["energy"].unique(maintain_order=True)
    curve = run.trace(lambda E, energy: gauss(E, energy, 0.2), over={"energy": energy})
    dos = qcpipe.make("dos", set={"observables.dos.width": 0.2})["dos"]
    assert_frame_equal(curve.select("tiling", "energy"), dos.select("tiling", "energy"))
    assert_close(curve["value"], dos["dos"], rtol=0, atol=1e-10)


def test_digits_that_cancel_are_no_feature_wherever_they_lie(chain):
    run, centres = qcpipe.make(chain), {"centre": np.random.default_rng(1).uniform(-2, 2, 300)}
    cancelling = run.trace(lambda E, centre: (1 - np.cos(E - centre)) / (E - centre) ** 2, over=centres)
    regular = run.trace(lambda E, centre: np.sinc((E - centre) / (2 * np.pi)) ** 2 / 2, over=centres)
    assert cancelling.height == 300
    assert_close(cancelling["value"], regular["value"], rtol=1e-6)


@UNRESOLVED
@pytest.mark.parametrize("hopping", [0.5, 1, 2.7])
def test_a_limit_of_zero_is_found_under_round_off_at_any_temperature(chain, hopping):
    def streda(first, second, kt):
        f1, f2 = fermi(first, 0, kt), fermi(second, 0, kt)
        slope = -(f1 * (1 - f1) + f2 * (1 - f2)) / (2 * kt)
        return (f1 - f2 - (first - second) * slope) / (first - second) ** 2

    chain["model"]["hopping"], chain["moments"]["bounds"], chain["accuracy"] = hopping, None, {"check": False}
    table = with_formula(chain, "correlation", "1").correlation(streda, over={"kt": [0.063, 0.11, 0.35, 0.75, 2, 5]})
    assert table.height == 6
    # It is odd in the two energies, and μ_pq of xx is even.
    assert_close(table["re"], 0, atol=1e-6)


@UNRESOLVED
def test_spikes_as_narrow_as_the_manual_says_are_found_anywhere(chain):
    run, centres = with_formula(chain, "correlation", "1"), np.random.default_rng(2).uniform(-1.5, 1.5, (40, 2))
    for first, second in centres[:4]:
        spot = run.correlation(lambda a, b, c=first, d=second: 1 + gauss(a, c, 2e-3) * gauss(b, d, 2e-3))
        formula = f"1 + gauss(E1, {first}, 2e-3)*gauss(E2, {second}, 2e-3)"
        assert_same(spot, with_formula(chain, "correlation", formula)["t"], 1e-6)
    sweep = {"observables.t.parameters.centre": centres[:, 0]}
    run = with_formula(chain, "trace", "1 + gauss(E, centre, 2e-5)", parameters={"centre": 0}, sweep=sweep)
    assert_same(run.trace(lambda E, centre: 1 + gauss(E, centre, 2e-5), over={"centre": centres[:, 0]}), run["t"], 1e-6)


def test_closed_walks_on_the_chain_over_two_arguments(chain):
    table = qcpipe.make(chain).trace(lambda E, c, n: c * E**n, over={"n": range(0, 8, 2), "c": [1, 0.5]})
    assert table.columns == ["n", "c", "value", "uncertainty"]
    assert table["n", "c"].rows() == [(n, c) for n in range(0, 8, 2) for c in (1, 0.5)]
    assert_close(table["value"], [c * math.comb(n, n // 2) for n, c in table["n", "c"].rows()], rtol=1e-11)


def test_over_goes_by_name(chain):
    def power(energy, c=1, *, n):
        return c * energy**n

    run = qcpipe.make(chain)
    assert run.trace(power, over={"n": 4})["value"].item() == pytest.approx(6, rel=1e-11)
    for function in lambda E, power: E**power, np.power:
        with pytest.raises(qcpipe.InputError, match="passed as keywords"):
            run.trace(function, over={"n": 4})
    assert run.trace(power, over={"n": 2, "c": np.float32([0.1])}).row(0)[:3] == (2, 0.1, pytest.approx(0.2, rel=1e-11))
    with pytest.raises(qcpipe.InputError, match="a name is empty"):
        run.trace(power, over={"": [1]})
    with pytest.raises(qcpipe.InputError, match="linspace"):
        run.trace(power, over={"n": {"from": 0, "to": 4, "step": 2}})


def advised(chain):
    """Returns the numerics that the warnings about a narrow kernel name, and checks that they serve."""
    with pytest.warns(qcpipe.RunWarning) as caught:
        with_formula(chain, "dos", "gaussian").trace(lambda E: gauss(E, 0.5, 0.01))
    named = re.findall(r"([\w.]+) = (\d+) would", " ".join(str(warning.message) for warning in caught))
    finer = {key: int(value) for key, value in named}
    result = qcpipe.make(chain, set=finer).trace(lambda E: gauss(E, 0.5, 0.01))
    assert result["value"].item() == pytest.approx(1 / (np.pi * np.sqrt(4 - 0.5**2)), rel=1e-3)
    return finer


def test_the_numerics_that_a_warning_names_serve_and_are_not_far_too_fine(chain):
    finer = advised(chain | {"mesh": {"kind": "torus", "divisions": 64}, "moments": {"precision": "double"}})
    assert finer["mesh.divisions"] <= 3 * finer["moments.order"]


def test_a_warning_about_levels_names_the_mesh_alone(chain):
    del chain["mesh"], chain["moments"]
    assert list(advised(chain)) == ["mesh.divisions"]


@pytest.mark.filterwarnings("ignore::qcpipe.RunWarning")
def test_the_order_that_is_named_serves_the_hardest_function_of_a_curve(chain):
    def named(times):
        with pytest.warns(qcpipe.RunWarning, match="well above the uncertainty") as caught:
            run.correlation(lambda E1, E2, t: np.cos((E1 - E2) * t), over={"t": times})
        return int(str(caught[0].message).split("correlation_order = ")[1].split()[0])

    run = with_formula(chain, "correlation", "1")
    order = named([22, 30, 80])
    assert order == named([80])
    chain["moments"]["correlation_order"] = order
    # The current commutes with H, so only the diagonal counts.
    result = with_formula(chain, "correlation", "1").correlation(lambda E1, E2: np.cos((E1 - E2) * 80))
    assert result["re"].item() == pytest.approx(2, rel=1e-3)


def test_jackson_warns_of_a_low_order_that_nobody_gave(chain):
    def step(first, second):
        return first + second < 0

    del chain["moments"]
    with pytest.warns(qcpipe.RunWarning, match="jackson smooths .* the budget allows"):
        with_formula(chain | {"accuracy": {"budget": 10}}, "correlation", "1", jackson=True)
    del chain["mesh"]
    with pytest.warns(qcpipe.RunWarning, match="jackson smooths .* not chosen for it"):
        with_formula(chain | {"moments": {"precision": "double"}}, "correlation", "1").correlation(step, jackson=True)
    run = with_formula(chain, "correlation", "step(-E1 - E2)", jackson=True)
    assert run.correlation(step, jackson=True)["re"].item() == pytest.approx(run["t"]["re"].item(), rel=1e-2)


@UNRESOLVED
@pytest.mark.parametrize(
    "function",
    [
        lambda E: np.exp(-(E - E.min())),
        lambda E: gauss(E, 0.3, 0.1) / gauss(E, 0.3, 0.1).sum(),
        lambda E: np.gradient(np.sin(E)),
        lambda E: fermi(E, 0, 0.1) / fermi(E, 0, 0.1).max(),
        lambda E: E**2 + np.vectorize(lambda own: max(0, 1 - own**2) ** 3)(E),
    ],
)
def test_a_function_that_looks_at_its_whole_array_is_told(chain, function):
    with pytest.warns(qcpipe.RunWarning) as caught:
        qcpipe.make(chain).trace(function)
    assert any("depends on the others" in str(warning.message) for warning in caught)


def test_vectorize_does_not_round_to_the_type_of_the_first_value(chain):
    run = qcpipe.make(chain)
    for sign in 1, -1:
        half = np.vectorize(lambda E, sign=sign: 0 if sign * E < 0 else E**4)
        assert run.trace(half)["value"].item() == pytest.approx(3, rel=1e-8)


def test_chosen_numerics_serve_and_a_warning_names_an_order_that_does():
    pipeline = {"geometry": {"tiling": "square"}, "model": {"kind": "vertex"}, "moments": {"precision": "double"}}
    run = with_formula(pipeline, "trace", "cos(E)")
    assert_same(run.trace(np.cos), run["t"], 1e-11)
    # The return amplitude on the square lattice is J₀(2t)².
    exact = np.mean(np.cos(80 * np.cos(np.linspace(0, np.pi, 400, endpoint=False)))) ** 2
    with pytest.warns(qcpipe.RunWarning, match=r"moments.order = \d+ would") as caught:
        run.trace(lambda E: np.cos(40 * E))
    assert "budget" not in str(caught[0].message)
    order = int(str(caught[0].message).split("moments.order = ")[1].split()[0])
    finer = {"moments": {"order": order}, "mesh": {"kind": "torus", "divisions": 400}}
    result = with_formula(pipeline | finer, "trace", "E").trace(lambda E: np.cos(40 * E))
    assert result["value"].item() == pytest.approx(exact, abs=1e-4)


def test_without_checks_the_uncertainty_is_null_and_a_low_order_is_still_told(chain):
    run = qcpipe.make(chain, set={"accuracy.check": False})
    with pytest.warns(qcpipe.RunWarning, match="order 500 cannot resolve"):
        assert run.trace(lambda E: gauss(E, 0, 0.002))["uncertainty"].to_list() == [None]


def test_an_observable_without_checks_does_not_take_the_uncertainty_away(chain):
    unchecked = {"kind": "trace", "kernel": "E", "accuracy": {"check": False}}
    chain["observables"] = {"a": unchecked, "b": {"kind": "trace", "kernel": "E"}, "c": unchecked}
    assert qcpipe.make(chain).trace(np.square)["uncertainty"].item() is not None


def test_the_sweep_is_the_systems_and_the_pipelines_numerics_come_first(chain):
    chain["sweep"] = {"model.hopping": [0.5, 1.0], "observables.d.width": [0.1, 0.2]}
    coarse = {"kind": "trace", "kernel": "E^2", "mesh": {"kind": "torus", "divisions": 2}, "accuracy": {"check": False}}
    chain["observables"] = {"coarse": coarse, "d": {"kind": "dos"}}
    run = qcpipe.make(chain)
    table = run.trace(np.square)
    assert table.columns == ["hopping", "value", "uncertainty"]
    assert_close(table["value"], [0.5, 2], rtol=1e-11)
    assert_close(run.trace(np.square, of="coarse")["value"], run["coarse"]["value"], atol=1e-11)
    assert abs(run["coarse"]["value"] - table["value"]).min() > 0.1


@pytest.mark.parametrize(
    "made, call",
    [
        ({"kind": "trace", "kernel": "E"}, lambda run: run.correlation(lambda E1, E2: 1)),
        ({"kind": "correlation", "kernel": "1"}, lambda run: run.trace(np.square)),
        ({"kind": "trace", "kernel": "E"}, lambda run: run.trace(np.square, by="orbital")),
        ({"kind": "trace", "kernel": "E", "by": "orbital"}, lambda run: run.trace(np.square)),
        ({"kind": "trace", "kernel": "E"}, lambda run: run.trace(np.square, local=True)),
        ({"kind": "trace", "kernel": "E"}, lambda run: run.correlation(lambda E1, E2: 1, local=True)),
        ({"kind": "diffraction"}, lambda run: run.trace(np.square)),
    ],
)
def test_what_to_add_for_missing_moments_works_as_it_is_written(chain, made, call):
    chain |= {"observables": {"t": made}, "accuracy": {"tolerance": 100}}
    with pytest.raises(qcpipe.InputError, match="made no") as raised:
        call(qcpipe.make(chain))
    addition = eval(
        raised.value.hint[raised.value.hint.index("set={") + 4 : raised.value.hint.index("}, and give") + 1]
    )
    assert call(qcpipe.make(chain, set=addition)).height > 0


@pytest.mark.parametrize(
    "function, complaint",
    [
        (lambda E: 1 / E, "not finite at E = 0 "),
        (lambda E: 1 / (E - 0.31) ** 2, "not finite at E = 0.31 "),
        (np.sqrt, "not finite"),
        (lambda E: (1 - fermi(E, 0, 0.02)) * np.log(1 - fermi(E, 0, 0.02)), "xlogy"),
        (np.ma.sqrt, "not finite"),
        (lambda E: np.exp(1j * E), "complex"),
        (lambda E: math.exp(E), "np.exp"),
        (lambda E: 1 if E > 0 else 0, "np.where"),
        (lambda E: E[:5], "shape"),
        (lambda E: None, "NoneType"),
        (lambda E1, E2: E1, "must take E"),
        (np.add, "must take E"),
        ("E^2", "expected a function"),
    ],
)
def test_a_wrong_function_is_refused(chain, function, complaint):
    with pytest.raises(qcpipe.InputError, match=complaint):
        qcpipe.make(chain).trace(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: 1 / (a - b),
        lambda a, b: (a - b) ** -2,
        lambda a, b: (a - b) ** -4,
        lambda a, b: np.log(abs(a - b)),
        lambda a, b: 1 / (a - b - 1),
    ],
)
def test_a_pole_in_two_energies_is_refused(chain, function):
    with pytest.raises(qcpipe.InputError, match="not finite at E1"):
        with_formula(chain, "correlation", "1").correlation(function)


def test_a_diagonal_that_is_patched_wrongly_does_not_count(spins):
    run = with_formula(spins | {"sweep": None}, "correlation", "1")
    with pytest.warns(qcpipe.RunWarning):
        patched = run.correlation(lambda E1, E2: E1 != E2)
    assert_close(patched["re"], run["t"]["re"], atol=1e-8)


def test_a_function_that_is_zero_wherever_it_is_tried_is_warned_of(chain):
    with pytest.warns(qcpipe.RunWarning, match="zero at every energy"):
        qcpipe.make(chain).trace(lambda E: gauss(E, 0.31234567, 1e-10))


def test_a_function_may_fail_change_its_argument_or_end_at_the_bounds(chain):
    def doubled(energy):
        assert np.abs(energy).max() <= reach
        energy *= 2
        return energy**2

    run = qcpipe.make(chain, set={"accuracy.check": False})
    reach = run.stage("moments").select((pl.col("a") + pl.col("b").abs()).max()).collect().item()
    with pytest.raises(ZeroDivisionError):
        run.trace(lambda E: 1 // 0)
    assert run.trace(doubled)["value"].item() == pytest.approx(8, rel=1e-11)


def test_it_writes_nothing_and_computes_no_moments(chain, folder):
    run = qcpipe.make(chain)
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    run.trace(np.cos)
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    shutil.rmtree(folder / "cache/moments")
    for call in lambda: run.trace(np.cos), lambda: run.stage("moments"):
        with pytest.raises(qcpipe.Error, match="make it again"):
            call()


def test_moire_layers_lend_their_moments_by_sheet(folder):
    model = {"kind": "distance", "hopping": "-step(1 - dz)", "range": 1.5, "onsite": "sheet"}
    pipeline = {"geometry": {"tiling": "twisted-graphene", "twist": 9}, "model": model}
    run = qcpipe.make(pipeline | {"observables": {"dos": {"kind": "dos", "width": 0.5}}})
    # Three neighbours, and the square of each sheet's level.
    assert run.trace(lambda E: E**2, by="sheet")["value"].to_list() == pytest.approx([3, 4], abs=1e-4)
    assert run.trace(lambda E: E**2)["value"].item() == pytest.approx(3.5, abs=1e-4)
    assert run.stage("geometry").filter(part="site").collect()["sheet"].to_list() == [0, 0, 1, 1]
    with pytest.raises(qcpipe.InputError, match="by sheet alone"):
        run.trace(lambda E: E, by="sector")


def test_a_crystal_takes_functions_whatever_its_observables_stored():
    """Tr H² of the Qi-Wu-Zhang model is 2(m² + 2), and its gaps and Chern number store no mesh."""
    hops = [{"length": 1, "matrix": [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]]}]
    model = {"kind": "blocks", "onsite": [[1, 0], [0, -1]], "hops": hops}
    for kinds in ["chern"], ["chern", "dos", "hall"]:
        observables = {kind: {"kind": kind} for kind in kinds}
        run = qcpipe.make({"geometry": {"tiling": "square"}, "model": model, "observables": observables})
        assert run.trace(np.square)["value"].item() == pytest.approx(6, abs=1e-9)
        pairs = run.correlation(lambda E1, E2: ((E1 < 0) * 1.0 - (E2 < 0)) / (2 * (E1 - E2) ** 2 + 1e-9))
        assert -2 * np.pi * pairs["im"].item() == pytest.approx(1, abs=1e-5)
        smoothed = run.correlation(lambda E1, E2: E1 - E2, jackson=True)
        assert smoothed["uncertainty"].item() < 0.01


@pytest.mark.parametrize("name", ["^x$", "^.*$", "*"])
def test_a_name_in_over_is_no_pattern(chain, name):
    table = qcpipe.make(chain).trace(lambda E, **given: given[name] * E**2, over={name: [1, 3]})
    assert table.columns == [name, "value", "uncertainty"]
    assert table.rows()[1][:2] == (3, pytest.approx(6))
