import numpy as np
import pytest
from models import sir
from oracles import FALSE_ALARM, fits_law, z_limit
from scipy import stats

import abm
import ode


@pytest.mark.parametrize("engine", ["agents", "mesa"])
@pytest.mark.parametrize("network", [None, "poisson:k=4"])
def test_replaying_the_history_gives_the_counts(engine, network):
    model = ode.load_model("shaban", scenario="endemic", start="endemic", population=200)
    ensemble = abm.simulate(model, engine=engine, network=network, until=10, every=5, runs=1, histories=True)
    assert (
        abm.simulate(model, engine=engine, network=network, until=10, every=5, runs=1).states
        == ensemble.states
    ).all()
    state, log = (
        dict(ensemble.histories.women()[["woman", "compartment"]].to_numpy()),
        ensemble.histories.to_frame(),
    )
    for event in log.fillna({"from": "", "to": "", "infector": -1}).to_dict("records"):
        assert state.get(event["woman"], "") == event["from"]
        assert (state.get(event["infector"]) in ("Iu", "Is")) == (
            event["transition"] in ("infection", "breakthrough")
        )
        state[event["woman"]] = event["to"]
    assert [list(state.values()).count(name) for name in model.names] == list(ensemble.states[0, -1])
    assert list(np.histogram(ensemble.histories.infections()["time"], ensemble.times)[0]) == list(
        ensemble.incidence("infections")
    )


def test_infection_passes_only_along_partnerships():
    histories = abm.simulate(sir(300, 10, 4), network="powerlaw:k=4", runs=1, histories=True).histories
    pairs = histories.infections()[["infector", "woman"]].to_numpy()
    assert len(pairs) > 50 and all(histories.graph().has_edge(*pair) for pair in pairs[:50])


def test_offspring_are_geometric_with_mean_r0():
    histories = abm.simulate(sir(20_000, 20, 0.8), runs=100, times=[200], histories=True).histories
    assert (
        fits_law(histories.cases().query("generation == 1")["offspring"], stats.nbinom(1, 1 / 1.8))
        > FALSE_ALARM
    )
    measured = histories.reproduction_number()
    assert (
        abs(measured.value - 0.8) < z_limit() * (measured.high - measured.value) / 1.96
        and not measured.unfinished
    )
    assert histories.offspring_distribution()["share"].sum() == pytest.approx(1)


def test_time_to_cancer_is_that_of_competing_risks():
    """From Iu, cancer comes at 0.05 among exits that total 1.15."""
    model = ode.load_model("shaban", scenario="endemic", start="endemic", population=5000)
    delays = (
        abm.simulate(model, runs=4, until=60, histories=True).histories.time_to("cancers").query("start < 40")
    )
    reached = delays.query("fate == 'reached'")["delay"]
    assert stats.kstest(reached, stats.expon(scale=1 / 1.15).cdf).pvalue > FALSE_ALARM
    assert stats.binomtest(len(reached), len(delays), 0.05 / 1.15).pvalue > FALSE_ALARM
