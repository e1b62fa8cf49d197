import numpy as np
import pytest
from models import BUILT_IN, immigration_death, linear_chain, sis
from oracles import FALSE_ALARM
from scipy import stats

import abm
import comparison
import ode


def test_compare_has_power(hpvlab):
    line = "compare opoku --scenario endemic --population 20000 --runs 400 --json"
    assert hpvlab(line).data["verdict"] == "agrees"
    for beta, verdict in ((0.8, "agrees"), (0.84, "differs")):
        model = ode.load_model("opoku", scenario="endemic", population=20_000, set={"beta": beta})
        ode.solve(model, times=np.geomspace(0.01, 50, 37)).to_frame().to_csv("theirs.csv", index=False)
        data = hpvlab(f"{line} --against theirs.csv").data
        assert (data["verdict"], data["cause"]) == (verdict, "reference" if beta > 0.8 else None)


@pytest.mark.parametrize(("size", "runs"), [(1000, 200), (20, 200), (1000, 10)])
def test_the_band_covers_the_exact_mean_of_a_linear_model(size, runs):
    model = linear_chain(size)
    results = [
        comparison.compare(model, until=10, every=1, runs=runs, seed=seed, explain=False)
        for seed in range(300)
    ]
    misses = sum((np.abs(r.gap) > r.half_width + 1e-9).any() for r in results)
    assert stats.binomtest(misses, 300, 0.05, alternative="greater").pvalue > FALSE_ALARM
    assert misses or size < 1000 or runs < 100, "the band is needlessly wide"


def test_inconclusive_says_how_many_runs_are_needed():
    model = immigration_death(50, 50, 1)
    first = comparison.compare(model, runs=1000, tolerance=0.015)
    assert first.verdict == "inconclusive" and first.runs_needed > 1000
    assert comparison.compare(model, runs=first.runs_needed, tolerance=0.015).verdict == "agrees"


def test_differs_is_explained():
    lost = comparison.compare(sis(2000, 1, 4), until=30, runs=2000)
    assert (lost.verdict, lost.cause) == ("differs", "extinction")
    assert lost.surviving_mean[-1, 1] == pytest.approx(
        1500, rel=0.005
    ) and lost.extinct_share == pytest.approx(0.25, abs=0.04)
    assert comparison.compare(sis(80, 30, 2), until=4, runs=20_000, tolerance=0.01).cause == "finite-size"


def test_compare_across_a_schedule():
    schedule = {
        "changes": [{"at": 3.3, "set": {"beta": 3}}],
        "campaigns": [{"at": 6, "every": 2, "from": "I", "to": "S", "share": 0.5}],
    }
    result = comparison.compare(sis(20_000, 5000, 2, **schedule), until=10)
    assert result.verdict == "agrees" and result.variance.consistent


@pytest.mark.parametrize("name", BUILT_IN)
def test_slope_and_variance(name):
    model = ode.load_model(name, scenario="endemic")
    slope = comparison.convergence(model).slope
    assert -0.6 < slope.low < slope.high < -0.4
    variance = comparison.compare(ode.prepare(model, population=100_000), runs=320, every=5).variance
    assert variance.consistent and abs(variance.ratio.value - 1) < variance.ratio.high - variance.ratio.low


def test_the_variance_check_can_fail():
    assert not comparison.compare(sis(2000, 2, 2), until=10).variance.consistent


def test_trust_sizes_of_sis():
    """At equilibrium the mean is low by 1 / (R0 - 1) women, of N / 2: 2% at N = 100."""
    result = comparison.trust_size(sis(1000, 500, 2), until=10)
    assert (
        95 <= result.mean_predicted <= 110
        and result.mean_too_small < result.mean_confirmed <= 2 * result.mean_predicted
    )
    assert result.run_confirmed and result.run_within.low < 0.99


def test_streaming_keeps_only_a_sample():
    ensemble = abm.simulate(immigration_death(0, 5, 1), runs=50_000, times=[1])
    assert len(ensemble.sample) == 1000 and ensemble.sd[1, 0] ** 2 == pytest.approx(
        5 * (1 - np.exp(-1)), rel=0.03
    )
    with pytest.raises(ode.InputError, match="keep_runs"):
        ensemble.states  # noqa: B018
