"""The estimate of a job's cost, which is made before its runs start."""

import abm
import ode
from ode.dynamics.flows import Flows


def test_runs_do_not_wait_for_an_ode_whose_switch_chatters(monkeypatch):
    """Infection rises below 50 cases and falls above them, so the ODE sticks at the switch."""
    model = ode.load_model(
        {
            "format": 1,
            "compartments": {"S": 990, "I": {"initial": 10, "infected": True}, "R": 0},
            "transitions": [
                {"name": "infection", "from": "S", "to": "I", "rate": "ifelse(I > 50, 0.6, 3) * I / N"},
                {"name": "recovery", "from": "I", "to": "R", "rate": "1"},
            ],
        }
    )
    steps = Flows.steps

    def counted(*arguments):
        for count, step in enumerate(steps(*arguments)):
            assert count < 20_000
            yield step

    monkeypatch.setattr(Flows, "steps", counted)
    assert 45 < abm.simulate(model, until=4, runs=20)["I"][-1] < 55
