"""The compiled solver, beside closed forms and SciPy."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import strategies
from hypothesis import given
from models import BUILT_IN, FORCE, build, case, of_many_strata, sir, sis, structured
from scipy import integrate, linalg

import ode
from ode.analysis import quantity
from ode.common import sizes
from ode.dynamics import Solution, compiled, dense, flows, system_of, vector
from ode.dynamics.flows import Flows
from ode.native import radau, solver


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(Flows, "lsoda_solve", lambda *_: pytest.fail("the compiled solver gave up"))


def by_scipy(model, times):
    system, p = system_of(model), vector(model)
    found = integrate.solve_ivp(
        lambda _, x: system.drift(x, p),
        times[[0, -1]],
        model.initial,
        "LSODA",
        times,
        rtol=1e-12,
        atol=1e-14 * model.initial.sum(),
        jac=lambda _, x: dense(system.jacobian(x, p)),
    )
    return found.y.T


def assert_close(path, states, share=2e-8):
    assert (np.abs(path.states - states) <= share * (np.abs(states).max(axis=0) + 1e-4 * states.max())).all()
    moved = path.events @ system_of(path.model).stoichiometry.T
    assert np.abs(path.states - path.states[0] - moved).max() < share * max(states.max(), path.events.max())


@pytest.mark.parametrize("source", [*BUILT_IN, *map(case, ("age-and-sex", "host-vector", "two-types"))])
@pytest.mark.parametrize("rows", [1, 50])
def test_published_and_other_shapes(compiled_only, source, rows):
    model = ode.load_model(source, scenario="endemic" if source in BUILT_IN else None)
    path = ode.solve(model, every=model.duration / rows)
    assert_close(path, by_scipy(model, path.times))


@given(strategies.models())
def test_random_models(model):
    path = ode.solve(model, every=0.5)
    if not path.emptied and model.initial.any() and not (model.changes or model.campaigns):
        assert_close(path, by_scipy(model, path.times), 1e-7)


def test_robertsons_stiff_problem(compiled_only):
    """The values at t = 40 are those of Hairer and Wanner."""
    steps = ("a", "A", "B", "0.04"), ("b", "B", "C", "3e7 * B"), ("c", "B", "A", "1e4 * C")
    end = ode.solve(build({"A": 1, "B": 0, "C": 0}, {}, *steps), times=[40]).states[-1]
    assert end == pytest.approx([0.7158270687, 9.185534764e-6, 0.2841637457], rel=1e-8)


@pytest.mark.parametrize("size", [6, 120])
def test_a_stiff_ring_with_a_full_and_a_sparse_jacobian(compiled_only, size):
    rates = np.where(np.arange(size) % 3, 1e6, 0.7)
    steps = [(f"on{k}", f"X{k}", f"X{(k + 1) % size}", rates[k]) for k in range(size)]
    steps += [(f"back{k}", f"X{k}", f"X{(k + size - 4) % size}", 0.2) for k in range(size)]
    model = build({f"X{k}": 1000 * (k == 0) for k in range(size)}, {}, *steps)
    path = ode.solve(model, until=20, every=5)
    generator = system_of(model).jacobian(model.initial, vector(model))
    assert_close(path, np.array([linalg.expm(generator * t) @ model.initial for t in path.times]), 1e-7)


def test_stiffness_that_comes_on_the_way(compiled_only):
    path = ode.solve(sis(1e6, 1e-6, 20_000), until=30, every=10)
    assert path["I"][1:] == pytest.approx(1e6 * (1 - 1 / 20_000), rel=1e-9)


def test_the_stiff_method_has_its_order_and_is_stable():
    """Radau IIA with 8 stages integrates polynomials up to degree 14, and its stability function is the
    (7, 8) Padé approximant of the exponential (Hairer and Wanner, IV.5).
    """
    powers = np.arange(15)[:, None]
    assert radau._NODES**powers @ radau._QUADRATURE == pytest.approx(1 / (powers[:, 0] + 1), rel=1e-13)
    for z in (-3.0, -40.0, 5j, -1e4):
        stages = np.linalg.solve(np.eye(8) - z * radau._MATRIX.T, np.ones(8))
        above, below = (
            sum(math.comb(n, k) * x**k / math.perm(15, k) for k in range(n + 1)) for n, x in ((7, z), (8, -z))
        )
        assert stages[-1] == pytest.approx(above / below, rel=1e-9)


@pytest.mark.parametrize("rtol", [1e-5, 1e-10, 1e-13])
@pytest.mark.parametrize("exit_rate", [2, 1e3, 1e6, 1e10])
def test_a_fast_exit_behind_a_seasonal_entry(compiled_only, exit_rate, rtol):
    """X' = k (2 + sin t) − k X, which is Prothero and Robinson's problem, has a closed form."""
    k, steps = (
        exit_rate,
        [("entry", None, "X", f"{exit_rate} * (2 + sin(t))"), ("exit", "X", None, exit_rate)],
    )
    path = ode.solve(structured({"X": 5}, steps), until=30, every=7.5, rtol=rtol)
    t, share = path.times, k / (1 + k * k)
    exact = 2 + share * (k * np.sin(t) - np.cos(t)) + (3 + share) * np.exp(-k * t)
    assert path["X"] == pytest.approx(exact, rel=10 * rtol)
    assert path.cumulative("exit") == pytest.approx(
        k * (2 * t + 1 - np.cos(t)) + 5 - exact, rel=10 * rtol, abs=1e-9
    )


def test_a_stiff_batch_is_not_solved_set_by_set(monkeypatch):
    """The oracle is the logistic curve."""
    monkeypatch.setattr(Flows, "advance", lambda *_: pytest.fail("a set was solved alone"))
    monkeypatch.setattr(Flows, "native_solve", lambda *_: pytest.fail("a set was solved alone"))
    beta = np.array([2, 3e3, 5, 1e6])
    paths = ode.solve_many(sis(1000, 10, 2), {"beta": beta}, times=[3])
    level = 1000 * (1 - 1 / beta)
    assert paths["I"][:, -1] == pytest.approx(
        level / (1 + (level / 10 - 1) * np.exp(3 * (1 - beta))), rel=1e-9
    )


def test_strata_that_start_empty(compiled_only):
    model = of_many_strata(4, 2, 3)
    model = model.with_initial(model.initial * model.select("S[10-12]", "I[10-12]"))
    path = ode.solve(model, until=10, every=5)
    assert_close(path, by_scipy(model, path.times))


def test_a_count_that_dips_to_zero_between_two_rows():
    """S would be 8 - 6 t + t², which is negative from 2 to 4. Held at 0 until 3, it is then (t - 3)²."""
    steps = [("doses", "S", "V", "6 / S"), ("entry", None, "S", "2 * t")]
    assert ode.solve(structured({"S": 8, "V": 0}, steps), times=[10])["S"][-1] == pytest.approx(49, rel=1e-7)


@pytest.mark.parametrize("drift", [1e-6, -1e-6, 0.1])
def test_the_best_of_many_turning_points_that_are_nearly_level(drift):
    """X = 3 + sin t + drift × t turns where cos t = −drift."""
    steps = [("entry", None, "X", f"2 + cos(t) + ({drift})"), ("exit", "X", None, "2 / X")]
    solution, angle = Solution(structured({"X": 3}, steps), 50), math.acos(-drift)
    turns = np.add.outer(2 * np.pi * np.arange(8), [angle, 2 * np.pi - angle]).ravel()
    times = np.append([0, 50], turns)
    values = 3 + np.sin(times) + drift * times
    for found, k in (
        (solution.peak(np.ones(1)), values.argmax()),
        (solution.trough(np.ones(1)), values.argmin()),
    ):
        assert (found.value, found.time) == pytest.approx((values[k], times[k]), rel=1e-7)


def test_a_switch_just_before_a_row():
    model = build({"X": 0, "Y": 0}, {}, ("clock", None, "X", "1"), ("late", None, "Y", "max(X - 0.999, 0)"))
    assert ode.solve(model, times=[1])["Y"][-1] == pytest.approx(5e-7, rel=1e-4)


def in_plain_python(program, pattern, task, work, stiff):
    def plain(record):
        hints = [hint.__forward_arg__ for hint in type(record).__annotations__.values()]
        views = {"Reals": lambda part: part.reshape(-1), "Indices": lambda part: part.ravel().tolist()}
        return record._make(views.get(hint, lambda part: part)(part) for hint, part in zip(hints, record))

    function = solver.integrate_stiffly if stiff else solver.integrate_explicitly
    with np.errstate(all="ignore"):
        return function(*(plain(one.fields) for one in (program, pattern, task, work)))


@pytest.mark.parametrize(("recovery", "dense_up_to"), [(1, 30), (1e5, 30), (1e5, 0)])
def test_plain_python_and_machine_code_give_the_same_bits(compiled_only, monkeypatch, recovery, dense_up_to):
    """This checks the translation, for both methods and both Jacobians."""
    monkeypatch.setattr(sizes, "DIFFERENCE_JACOBIAN_COMPARTMENTS", dense_up_to)
    monkeypatch.setattr(flows, "compiled_for", compiled.Compiled)
    force = "(2 + sin(t)) * sqrt(abs(I) / N) + max(R, 1e4) / (1e5 - S)"
    steps = [("infection", "S", "I", force), ("recovery", "I", "R", recovery), ("loss", "R", "S", "exp(-t)")]
    model = structured({"S": 990, "I": 10, "R": 0}, steps)
    by_machine = ode.solve(model, until=1, every=0.5, rtol=1e-7)
    monkeypatch.setattr(ode.native, "run", in_plain_python)
    by_python = ode.solve(model, until=1, every=0.5, rtol=1e-7)
    assert (by_machine.states == by_python.states).all() and (by_machine.events == by_python.events).all()


def test_the_processor_and_the_cache_change_no_bit(tmp_path):
    """The other process has an empty cache and the narrowest vectors. It compiles each method when needed."""
    code = (
        "import ode, os, sys; from models import sis\n"
        "for beta in (2, 40_000):\n"
        "    print(ode.solve(sis(1000, 10, beta), until=3).states.tobytes().hex())\n"
        "    print(len(os.listdir(os.environ['HPVLAB_CACHE'])))\n"
        "print('numba' in sys.modules, 'scipy' in sys.modules)"
    )
    mild, stiff = (ode.solve(sis(1000, 10, beta), until=3).states.tobytes().hex() for beta in (2, 40_000))
    settings = {"HPVLAB_CACHE": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    settings["PYTHONPATH"] = os.pathsep.join(sys.path)
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings, text=True)
    assert printed.split() == [mild, "1", stiff, "2", "False", "False"]


def test_scipy_serves_where_machine_code_cannot_be_loaded(monkeypatch):
    monkeypatch.setattr(ode.native, "usable", lambda: False)
    paths = ode.solve_many(sis(1000, 10, 2), {"beta": [2, 4]}, times=[40])
    assert paths["I"][:, -1] == pytest.approx([500, 750])


@pytest.mark.parametrize(
    "model",
    [
        sir(1000, 10, 2),
        sis(1000, 10, 2, changes=[{"at": 1, "set": {"beta": "2 * beta"}}]),
        structured(
            {"S": "100 * beta", "I": 5}, [("infection", "S", "I", "beta * I / N")], parameters={"beta": 1}
        ),
    ],
)
def test_a_batch_is_each_solve(model):
    values = [0.5, 2, 3, 40_000, 1.5]
    paths = ode.solve_many(model, {"beta": values}, until=3, every=1, workers=2)
    for k, beta in enumerate(values):
        alone = ode.solve(model.with_parameters({"beta": beta}), until=3, every=1)
        assert (paths.states[k] == alone.states).all() and (paths.events[k] == alone.events).all()
    assert len(paths.to_frame()) == 20


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"beta": [1, -1]}, "not negative"),
        ({"beta": [1, np.nan]}, "finite number"),
        ({"bta": [1]}, "bta"),
        ({"beta": 2}, "list of numbers"),
        ({}, "list of numbers"),
    ],
)
def test_a_bad_batch_is_refused(values, words):
    with pytest.raises(ode.InputError, match=words):
        ode.solve_many(sis(1000, 0, 2), values)


@pytest.mark.parametrize("outcome", ["final(I, 5)", "total(infection, 5)", "share(I, 5)"])
def test_sensitivity_is_the_same_in_a_batch(outcome):
    model, measure = ode.load_model("opoku", scenario="endemic"), quantity(outcome)
    together, singly = (ode.prcc(model, one, samples=30).to_frame() for one in (outcome, measure.__call__))
    assert together.equals(singly)


def test_a_fast_step_fed_by_infection_in_a_large_model(compiled_only):
    """The sparse Jacobian does not know of the force of infection."""
    document = ode.load_model(case("age-and-sex")).to_document()
    document["transitions"][3]["rate"] = "1e6 * prog"
    path = ode.solve(ode.load_model(document), until=5, every=1)
    assert_close(path, by_scipy(path.model, path.times))


def test_an_empty_stratum_whose_balanced_contacts_start_unbounded(compiled_only):
    """The first steps are so short that the last stages of the wait hold less than floating point can."""
    model = structured(
        {"S": [900, 500, 0], "I": [100, 0, 0]},
        [("infection", "S", "I", FORCE), ("recovery", "I", "S", {"mean": 1, "sd": 0.18})],
        strata={"age": {"breaks": [15, 20, 25]}},
        parameters={"beta": 0.5, "c": 4, "choice": {"by": ["age", "partner.age"], "value": [[2, 1, 1]] * 3}},
        mixing={"partners": "c", "prefer": {"age": "choice"}},
    )
    assert system_of(model).rates(model.initial, vector(model)).max() > 1e9
    path = ode.solve(model, until=4, every=2)
    assert_close(path, by_scipy(model, path.times))
