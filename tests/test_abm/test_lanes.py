"""Runs that are made side by side must be, to the bit, the runs that are made one at a time."""

import numpy as np
import pytest
from independent_types import LIFE, typed
from models import build, of_many_strata, sis, structured

import abm
import ode
from abm.jobs import Job
from abm.kernels import direct
from ode.common import sizes


def reactions(channels):
    """Five counts, which the channels change by steps of up to three. Every fourth rate is not linear."""
    random, transitions = np.random.default_rng(channels), []
    for j in range(channels):
        taken, given = (f"X{k}" for k in random.choice(5, 2, replace=False))
        rate = f"{random.uniform(0.2, 1):.2f} * {taken}" + (f" / (1 + {given} / 9)" if j % 4 == 3 else "")
        reactants, products = ({name: int(random.integers(1, 4))} for name in (taken, given))
        transitions.append({"name": f"r{j}", "reactants": reactants, "products": products, "rate": rate})
    compartments = {f"X{k}": 40 for k in range(5)}
    return ode.load_model({"format": 1, "compartments": compartments, "transitions": transitions})


@pytest.fixture
def set_width(monkeypatch):
    def use(width):
        monkeypatch.setattr(direct, "register_width", lambda: width)
        direct.vector_kernel.cache_clear()

    yield use
    direct.vector_kernel.cache_clear()


@pytest.mark.parametrize(("channels", "width"), [(1, 4), (2, 8), (7, 2), (32, 4), (33, 8), (65, 4)])
def test_the_vector_kernel_makes_the_scalar_kernels_runs(set_width, channels, width):
    """A word holds the changes of 32 channels. The chunks have more runs than lanes, and the last has few."""
    set_width(width)
    vector, scalar = (
        abm.simulate(
            reactions(channels), runs=1541, times=np.array([1, 2]) / channels, method=method, keep_runs=True
        )
        for method in ("vector", "scalar")
    )
    assert vector.events[:, -1].any(axis=0).all()
    assert (vector.events == scalar.events).all() and (vector.states == scalar.states).all()


def test_first_passage_does_not_depend_on_the_vector_width(set_width):
    found = []
    for width in (4, 8):
        set_width(width)
        found.append(abm.first_passage(sis(40, 1, 1.3), {"I": 1}, high=15, runs=3000))
    assert found[0].rose.any() and found[0].fell.any()
    assert (found[0].times == found[1].times).all() and (found[0].states == found[1].states).all()


@pytest.mark.parametrize("method", ["vector", "table"])
@pytest.mark.parametrize("rate", ["5.5 - X", "1 / abs(6 - X)", "sqrt(5 - X) + 1"])
def test_an_impossible_rate_in_one_lane_is_reported(method, rate):
    """Negative, infinite and undefined, each once X is 6, which few runs reach."""
    model = build({"X": 0}, {}, ("entry", None, "X", "1"), ("odd", None, "X", f"({rate}) / 1000"))
    with pytest.raises(ode.InputError, match="odd"):
        abm.simulate(model, runs=400, times=[2], method=method)


def scheduled():
    steps = [("infection", "S", "I", "beta * I / N"), ("recovery", "I", "S", "1 + sin(t) / 2")]
    return structured(
        {"S": 60, "I": 20, "V": 0},
        steps,
        parameters={"beta": 2},
        strata={"place": ["a", "b", "c"]},
        changes=[{"at": 0.7, "set": {"beta": 4}}],
        campaigns=[{"at": 1.2, "from": "S", "to": "V", "share": 0.3}],
    )


LARGE = {
    "strata": lambda: ode.prepare(of_many_strata(3, 2, 2), population=200),
    "schedule": scheduled,
    "reactions": lambda: reactions(7),
    "types": lambda: ode.prepare(typed(LIFE), population=100),
}


@pytest.mark.filterwarnings("ignore::ode.Note")
@pytest.mark.parametrize("name", LARGE)
def test_runs_of_the_sampler_that_take_turns_are_the_runs_it_makes_alone(monkeypatch, name):
    """A chunk has 19 runs, so samplers are handed on, and the last runs move between lanes."""
    monkeypatch.setattr(Job, "is_large", True)
    model = LARGE[name]()
    together = abm.simulate(model, runs=300, until=2, every=0.1, keep_runs=True)
    monkeypatch.setattr(sizes, "INTERLEAVED_BYTES", 0)
    alone = abm.simulate(model, runs=300, until=2, every=2, keep_runs=True)
    assert len(np.unique(alone.events[:, -1], axis=0)) > 250
    assert (together.events[:, -1] == alone.events[:, -1]).all()
    assert (together.states[:, -1] == alone.states[:, -1]).all()


@pytest.mark.filterwarnings("ignore::ode.Note")
@pytest.mark.parametrize("name", ["schedule", "types"])
def test_nor_do_the_turns_change_a_first_passage(monkeypatch, name):
    monkeypatch.setattr(Job, "is_large", True)
    model, found = LARGE[name](), []
    watched = next(k for k, name in enumerate(model.names) if name.startswith("I"))
    start = model.initial[watched]
    for room in (sizes.INTERLEAVED_BYTES, 0):
        monkeypatch.setattr(sizes, "INTERLEAVED_BYTES", room)
        found.append(
            abm.first_passage(model, {model.names[watched]: 1}, low=start - 3, high=start + 6, runs=300)
        )
    assert found[0].rose.any() and found[0].fell.any()
    assert (found[0].times == found[1].times).all() and (found[0].states == found[1].states).all()
