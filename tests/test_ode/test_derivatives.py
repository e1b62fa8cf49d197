"""Compiled flows and their derivatives, against the plain tree walk and against differences of it."""

import numpy as np
import pytest
import strategies
from hypothesis import assume, given
from hypothesis import strategies as st
from models import of_many_strata

from ode.common import sizes
from ode.dynamics import Factored, Function, Subspace, System, Tape, dense, perron, vector
from ode.dynamics.arnoldi import rightmost
from ode.dynamics.tape_derivatives import TapeDerivatives
from ode.model import TOTAL, derivative, evaluate, parse


@given(strategies.expressions(["a", "b"]), st.floats(0.2, 3), st.floats(0.2, 3))
def test_the_tape_and_generated_code_equal_the_tree_walk(text, a, b):
    expr = parse(text)
    with np.errstate(all="ignore"):
        wanted = float(evaluate(expr, {"a": a, "b": b}))
    assume(np.isfinite(wanted))
    for compiled in (Tape, Function):
        assert compiled([expr], ["a", "b"])([a, b])[0] == pytest.approx(wanted, rel=1e-7, abs=1e-9)


@given(
    st.lists(strategies.expressions(["a", "b"]), min_size=1, max_size=3), st.floats(0.2, 3), st.floats(0.2, 3)
)
def test_a_tape_is_differentiated_as_its_expressions_are(texts, a, b):
    exprs, point = [parse(text) for text in texts], {"a": a, "b": b}
    wanted = np.array([[evaluate(derivative(expr, name), point) for name in point] for expr in exprs])
    assume(np.isfinite(wanted).all() and np.isfinite([evaluate(expr, point) for expr in exprs]).all())
    found = TapeDerivatives(Tape(exprs, ["a", "b"]), ["a", "b"], ["a", "b"], summed=False)
    for sparse in (False, True):
        assert dense(found.at([a, b], sparse)) == pytest.approx(wanted, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("operations", [0, 10**9], ids=["tape", "generated"])
@pytest.mark.parametrize(("order", "saving"), [(10**6, 10**9), (10**6, 0), (0, 0), (0, 12), (0, 10**9)])
def test_derivatives_equal_differences_of_the_tree_walk(order, saving, operations, monkeypatch):
    monkeypatch.setattr(sizes, "TAPE_OPERATIONS", operations)
    monkeypatch.setattr(sizes, "DENSE_ORDER", order)
    monkeypatch.setattr(sizes, "INTERMEDIATE_SAVING", saving)
    model, generator = of_many_strata(2, 2, 2), np.random.default_rng(0)
    system, p = System(model), vector(model)
    x = generator.uniform(100, 1000, system.size)
    u, w = generator.normal(size=(2, system.size))
    q = generator.normal(size=len(p)) * p / 100

    def flows(x, p=p):
        values = dict(zip(system.names, x)) | dict(zip(system.parameter_names, p)) | {TOTAL: x.sum()}
        return np.array([evaluate(flow, values) for flow in system.flow_formulas])

    def close(found, wanted, share):
        return np.abs(found - wanted).max() < share * np.abs(wanted).max()

    jacobian, weights = system.derivatives("x", x, p), generator.normal(size=len(system.channels))
    assert close(jacobian @ w, (flows(x + w / 100) - flows(x - w / 100)) * 50, 1e-7)
    assert close(weights @ jacobian, weights @ dense(jacobian), 1e-12)
    assert close(
        system.derivatives("p", x, p) @ q, (flows(x, p + q / 100) - flows(x, p - q / 100)) * 50, 1e-6
    )
    bent = [flows(x + v) + flows(x - v) - 2 * flows(x) for v in (u, w)]
    assert close(system.second_along(x, p, w).times(w), bent[1], 1e-4)
    assert close(system.curvature(x, p, np.outer(u, u) + np.outer(w, w)), sum(bent), 1e-4)


@given(st.integers(0, 10**6), st.integers(3, 150), st.integers(0, 2), st.sampled_from([0, 4, 0.1, 0.003]))
def test_sparse_solutions_and_stability_equal_those_of_lapack(seed, size, laws, frequency):
    """A barely unstable oscillation must be found on any time scale, among many stable eigenvalues."""
    from scipy import linalg, sparse

    generator = np.random.default_rng(seed)
    rates = generator.exponential(size=(size, size)) * (generator.random((size, size)) < 2 / size)
    matrix = rates - np.diag(rates.sum(axis=0) + 10 ** generator.uniform(-2, 1, size))
    if frequency:
        matrix[:2], matrix[:2, :2] = 0, frequency * np.array([[0.005, 1], [-1, 0.005]])
    totals = np.array([np.arange(size) % 2 == k for k in range(laws)], float).reshape(laws, size)
    totals[:, :2] = 0
    space, jacobian = Subspace(np.ones(size, bool), totals), Factored.of(sparse.csr_array(matrix))
    basis = linalg.null_space(totals) if totals.any() else np.eye(size)
    reduced, right = basis.T @ matrix @ basis, generator.normal(size=size)
    assert space.solver(jacobian)(right) == pytest.approx(
        basis @ np.linalg.solve(reduced, basis.T @ right), abs=1e-6
    )
    assert rightmost(space, jacobian, 1.0).values.real.max() == pytest.approx(
        linalg.eigvals(reduced).real.max(), abs=1e-7
    )


def test_a_chain_of_infections_that_ends_has_a_spectral_radius_of_zero():
    assert perron(lambda cases: np.append(0.0, 3 * cases[:-1]), 200)[0] == 0


@given(st.integers(0, 10**6), st.integers(20, 200))
def test_a_singular_matrix_is_refused_and_does_not_crash_the_solver(seed, size):
    from scipy import sparse

    generator = np.random.default_rng(seed)
    moves = 1.0 * (generator.random((size, size)) < generator.uniform(0, 3) / size)
    jacobian = Factored.of(sparse.csr_array(moves - np.diag(moves.sum(axis=0))))
    assert Subspace(np.ones(size, bool)).regular_solver(jacobian, 1.0) is None
