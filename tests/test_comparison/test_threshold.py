import pytest
from models import BUILT_IN, sis

import abm
import comparison
import ode


@pytest.mark.sampled("gurmu", "malia", "shaban")
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_measured_threshold_is_at_r0_1(name):
    measured = comparison.threshold(ode.load_model(name, scenario="endemic"), population=100_000).r0
    assert 0.97 < measured.low < measured.high < 1.03


def test_any_parameter_and_sharper_with_size(hpvlab):
    small, large = (
        row["measured"]
        for row in hpvlab("threshold opoku --parameter theta --sizes 500,50000 --json").data["sizes"]
    )
    assert large["high"] - large["low"] < small["high"] - small["low"]
    assert abs(large["value"] - 0.676923) < min(0.015, abs(small["value"] - 0.676923))


def test_the_estimate_comes_from_the_ensembles(monkeypatch):
    """With an engine that transmits at half the rate, the threshold doubles."""
    honest = abm.simulate
    monkeypatch.setattr(
        abm, "simulate", lambda m, **o: honest(m.with_parameters({"beta": m.value("beta") / 2}), **o)
    )
    result = comparison.threshold(sis(100, 1, 2), population=50_000)
    assert result.predicted == pytest.approx(1) and result.measured.value == pytest.approx(2, rel=0.03)


def test_no_threshold_no_number(hpvlab):
    assert "random runs" in hpvlab("threshold opoku --engine ode", code=2).stderr
    assert "no value of Pi" in hpvlab("threshold opoku --parameter Pi", code=2).stderr
    assert (
        "declines at every value"
        in hpvlab("threshold gurmu --values 0.1,0.15,0.2,0.25 --population 5000", code=2).stderr
    )
