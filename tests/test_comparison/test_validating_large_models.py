"""What `validate` does where its usual methods would cost too much."""

import numpy as np
import pytest
from gallery import TEMPLATES
from models import sis, with_inert_stratum

import abm
import comparison
import ode
from comparison.agreement import Expansion
from comparison.validation.checks import Checks
from comparison.validation.mixing import sparse_network, uneven_activity
from ode.common import sizes


def checks(model, until=None):
    return Checks(model, None, None, until, 0.02, abm.load_network("regular:k=6"), 1)


def test_uneven_activity_with_brief_partnerships_is_the_limit_of_fast_turnover(monkeypatch):
    model = sis(1000, 10, 2.0)
    limit = comparison.network_r0(model, "powerlaw:k=6,exponent=2.5,turnover=1e5")
    monkeypatch.setattr(sizes, "NETWORK_R0_COMPARTMENTS", 1)
    found = uneven_activity(checks(model))
    assert found.value == pytest.approx(limit, rel=1e-3) and "partners who change quickly" in found.detail


def test_partnerships_replace_a_fixed_network_that_costs_too_much(monkeypatch):
    seconds = Checks.seconds
    monkeypatch.setattr(
        Checks, "seconds", lambda self, *job: seconds(self, *job) * (1 if job[-1].forms else 1e9)
    )
    found = sparse_network(checks(ode.load_model(TEMPLATES / "two-sex.toml"), until=0.5))
    assert found.result.comparison.ensemble.network.forms and "in place of regular:k=6" in found.detail
    with pytest.raises(sizes.TooLarge, match="--raise-limits"):
        sparse_network(checks(sis(1000, 10, 2.0)))


def test_one_set_of_sample_paths_predicts_what_the_covariance_does(monkeypatch):
    """A variance from n Gaussian paths has the relative error sqrt(2 / n). The short steps add 4%."""
    model = with_inert_stratum(50)
    exact = Expansion(with_inert_stratum(1), 1.0, "total")
    wanted = exact.runs_for_band(1000, 0.001, 1, 0), exact.size_for_mean(0.0002)
    monkeypatch.setattr(sizes, "COVARIANCE_COMPARTMENTS", 10)
    monkeypatch.setattr(sizes, "FEWEST_PATHS", 2000)
    with pytest.warns(ode.Note, match="2,000 sample paths"):
        sampled = Expansion(model, 1.0, "total")
        found = sampled.runs_for_band(1000, 0.001, 1, 0), sampled.size_for_mean(0.0002)
    assert found == pytest.approx(wanted, rel=3.9 * np.sqrt(2 / 2000) + 0.04)
