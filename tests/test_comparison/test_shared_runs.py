"""Runs that claims share, and runs that the stages of a comparison share."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import sis

import abm
import comparison
import ode
from abm.running import growing, growing_ensembles
from comparison.claims.shared_runs import Request, Setting, measure_all
from comparison.sampling import derived_seed

SETTING = Setting(200, 12)


def infected(model, times, states, events):
    return states[:, :, 1]


@pytest.fixture
def simulated(monkeypatch):
    """The options of each call of `simulate`."""
    calls, honest = [], abm.simulate

    def counted(model, **options):
        calls.append(options)
        return honest(model, **options)

    monkeypatch.setattr(abm, "simulate", counted)
    return calls


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([0.3, 1, 3, 7]), st.integers(2, 31)), min_size=2, max_size=4))
def test_a_shared_ensemble_gives_each_claim_the_runs_that_it_would_have_alone(grids):
    model = sis(200, 50, 2)
    requests = {
        str(k): [Request(model, SETTING, np.linspace(0, *grid), infected)] for k, grid in enumerate(grids)
    }
    answers, errors = measure_all(requests, 5)
    assert not errors
    for name, (request,) in requests.items():
        alone = abm.simulate(
            model, times=request.times, runs=12, seed=derived_seed(5, 200, 0), keep_runs=True
        )
        assert (answers[name][0].values == alone.states[:, :, 1]).all()
        assert answers[name][0].size_at_end == pytest.approx(200)


def test_claims_about_one_variant_simulate_it_once(simulated):
    rises = {"kind": "monotone", "parameter": "beta", "printed": "rises"}
    claims = [
        {"id": "end", "quantity": "final(I, 3)", "values": [2, 4], **rises},
        {"id": "mean", "quantity": "mean(I, 2)", "values": [2, 4, 8], **rises},
        {"id": "wrong", "quantity": "mean(S, 2)", "values": [2, 8], **rises},
        {"id": "course", "kind": "shape", "compartments": "I", "printed": "rises", "until": 4},
    ]
    result = comparison.audit(sis(100, 10, 2), {"format": 2, "claims": claims}, sizes=[500], network=None)
    assert len(simulated) == 3 and len({call["seed"] for call in simulated}) == 3
    assert [f.populations[0].in_the_mean for f in result.findings] == ["holds", "holds", "fails", "holds"]


def test_the_variants_of_one_claim_are_independent_even_if_they_are_equal():
    request = Request(sis(200, 50, 2), SETTING, np.array([0.0, 1.0]), infected)
    first, second = measure_all({"tie": [request, request]}, 1)[0]["tie"]
    assert (first.values != second.values).any()


def test_a_late_error_stops_only_the_claims_that_reach_it():
    document = {
        "format": 1,
        "compartments": {"S": 200, "I": 0},
        "transitions": [{"from": "S", "to": "I", "rate": "0.1 * (100.5 - I) / 100"}, {"to": "I", "rate": 10}],
    }
    model = ode.load_model(document)
    requests = {
        name: [Request(model, SETTING, np.array([0, end]), infected)]
        for name, end in [("early", 0.5), ("late", 50)]
    }
    answers, errors = measure_all(requests, 1)
    assert list(answers) == ["early"] and "not negative" in str(errors["late"])


@pytest.mark.parametrize("options", [{"controlled": True}, {"keep_runs": True, "first_run": 7}])
def test_a_grown_ensemble_is_the_one_that_is_simulated_at_once(options, monkeypatch):
    model, counts, made, run_job = sis(60, 20, 2), (40, 700, 1300), [], growing.run_job
    monkeypatch.setattr(growing, "run_job", lambda job: made.append(job.runs) or run_job(job))
    ensembles = list(growing_ensembles(model, counts, until=2, **options))
    assert made == [40, 660, 600]
    for runs, grown in zip(counts, ensembles, strict=True):
        whole = abm.simulate(model, runs=runs, until=2, **options)
        assert grown.runs == runs and np.array_equal(grown.sample, whole.sample)
        assert np.array_equal(grown.mean, whole.mean) and np.allclose(grown.sd, whole.sd, rtol=1e-12)
        assert np.array_equal(grown.infected_runs, whole.infected_runs)
        if whole.controlled:
            assert np.allclose(grown.controlled.mean, whole.controlled.mean, rtol=1e-12)
            assert np.allclose(grown.martingale.z, whole.martingale.z)
