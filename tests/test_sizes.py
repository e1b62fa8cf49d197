"""Each algorithm that `ode.common.sizes` can choose is forced in turn, and gives the same answer."""

import math

import numpy as np
import pytest
from models import build, couples, sir, sis, structured
from oracles import FALSE_ALARM, fit, sis_generator
from scipy import linalg

import abm
import comparison
import ode
from abm.agents import engine as agents
from abm.counts import gillespie, large, paired, split
from abm.kernels import flows_kernel
from ode.common import sizes
from ode.dynamics import compiled
from ode.dynamics.flows import Flows

SAMPLER, INTERPRETER = {"DIRECT_METHOD_CHANNELS": 0}, {"GENERATED_OPERATIONS": 0}


@pytest.fixture
def force(monkeypatch):
    """Sets constants, and forgets the kernels that were chosen under other values."""
    caches = flows_kernel, agents._kernel, compiled.compiled_for

    def set_constants(constants):
        for name, value in constants.items():
            monkeypatch.setattr(sizes, name, value)
        for cache in caches:
            cache.cache_clear()

    yield set_constants
    set_constants({})


@pytest.fixture
def used(monkeypatch):
    """The names of the kernels and drivers that have run."""
    names, run_lanes, compile_agents, kernel_of = set(), gillespie.run_lanes, agents.compiled, agents._kernel

    def lanes(job, batch, kernel, stepper, **options):
        names.update([type(kernel).__name__, stepper.__name__])
        run_lanes(job, batch, kernel, stepper, **options)

    def driver(name, *arguments, **options):
        names.add(name.removesuffix(" in int16"))
        return compile_agents(name, *arguments, **options)

    def rates(*arguments):
        names.add(type(kernel := kernel_of(*arguments)).__name__)
        return kernel

    for module in (gillespie, large, paired, split):
        monkeypatch.setattr(module, "run_lanes", lanes)
    monkeypatch.setattr(agents, "compiled", driver)
    monkeypatch.setattr(agents, "_kernel", rates)
    return names


@pytest.mark.parametrize(
    ("options", "constants", "expected"),
    [
        ({}, {}, {"vector_stepper", "StagedKernel"}),
        ({}, {"VECTOR_FEWEST_RUNS": 10**9}, {"scalar_stepper", "Kernel"}),
        ({}, {"VECTOR_CHANNELS": 0}, {"scalar_stepper", "Kernel"}),
        ({}, INTERPRETER, {"scalar_stepper", "Interpreted"}),
        ({}, SAMPLER, {"large_stepper", "TableKernel"}),
        ({}, SAMPLER | {"INTERLEAVED_BYTES": 0}, {"large_stepper", "TableKernel"}),
        ({}, {"DIRECT_METHOD_OPERATIONS": 0}, {"large_stepper", "TableKernel"}),
        ({"method": "paired"}, INTERPRETER, {"paired_stepper", "Interpreted"}),
        ({"engine": "tau"}, {}, {"leap_stepper", "Kernel"}),
        ({"engine": "tau"}, INTERPRETER, {"leap_stepper", "Interpreted"}),
        ({"engine": "tau"}, SAMPLER, {"split_stepper", "Interpreted"}),
        ({"engine": "agents"}, {}, {"mixed agents", "Kernel"}),
        ({"engine": "agents", "histories": True}, {}, {"agents", "Kernel"}),
        ({"engine": "agents"}, INTERPRETER, {"mixed agents", "Interpreted"}),
        ({"engine": "agents"}, SAMPLER, {"large agents"}),
    ],
    ids=lambda value: "-".join(sorted(map(str, value.values() if "engine" in value else value))),
)
def test_every_engine_follows_the_master_equation(force, used, options, constants, expected):
    """The oracle is the matrix exponential of the generator of SIS among 12 people."""
    steps = [("infection", "S", "I", "2 * I / N"), ("recovery", "I", "S", "1")]
    model, runs = structured({"S": 9, "I": 3}, steps, strata={"place": ["here"]}), 1500
    force(constants)
    infected = abm.simulate(model, runs=runs, times=[1.5], keep_runs=True, **options).states[:, -1, 1]
    assert used == expected
    law = linalg.expm(1.5 * sis_generator(12, 2))[3]
    assert fit(np.bincount(infected, minlength=13), runs * law) > FALSE_ALARM


@pytest.mark.parametrize("network", ["poisson:k=4,turnover=1", "partnerships:duration=0.3"])
def test_prefetching_changes_no_event(force, network):
    model, found = couples(150, 30, 3, [0.6, 0.6], mu=0.2), []
    for people in (0, 10**9):
        force({"CACHED_PEOPLE": dict.fromkeys(sizes.CACHED_PEOPLE, people)})
        found.append(abm.simulate(model, network=network, runs=3, until=3, keep_runs=True).events)
    assert found[0].any() and (found[0] == found[1]).all()


@pytest.mark.parametrize("cached", [0, 10**9])
def test_the_well_mixed_kernel_moves_the_same_people_as_the_general_one(force, monkeypatch, cached):
    """Histories take the general kernel. The runs have births, deaths, children and a seasonal rate."""
    steps = [("infection", "S", "I", "2 * (1 + 0.3 * sin(t)) * I / N"), ("recovery", "I", "S", 1)]
    steps += [("birth", None, "C", 60), ("debut", "C", "S", 1), ("death", ["C", "S", "I"], None, 0.3)]
    document = build({"C": 40, "S": 120, "I": 40}, {}, *steps, infected=["I"], format=3).to_document()
    document["compartments"]["C"]["partnered"] = False
    model = ode.load_model(document)
    force({"CACHED_PEOPLE": {"agents": cached}})
    made, new_state, found = [], agents.new_agent_state, []
    monkeypatch.setattr(agents, "new_agent_state", lambda *given: made.append(new_state(*given)) or made[-1])
    for histories in (False, True):
        run = abm.simulate(model, engine="agents", runs=1, until=4, keep_runs=True, histories=histories)
        last = made[-1]
        assert np.bincount(last.state[last.state >= 0]).tolist() == run.states[0, -1].tolist()
        found.append((run.events.tolist(), last.state.tolist(), last.ids[last.state >= 0].tolist()))
    assert run.events[0, -1].all() and found[0] == found[1]


@pytest.mark.parametrize("compartments", [0, 100])
def test_both_jacobians_of_the_stiff_solver(force, monkeypatch, compartments):
    """A linear chain with one very fast exit. The oracle is its matrix exponential."""
    monkeypatch.setattr(Flows, "lsoda_solve", lambda *_: pytest.fail("the compiled solver gave up"))
    steps = ("on", "A", "B", "0.5"), ("fast", "B", "C", "1e5"), ("back", "C", "A", "0.2")
    model = build({"A": 100, "B": 0, "C": 0}, {}, *steps)
    force({"DIFFERENCE_JACOBIAN_COMPARTMENTS": compartments})
    rates = np.array([[-0.5, 0.5, 0], [0, -1e5, 1e5], [0.2, 0, -0.2]])
    assert ode.solve(model, times=[3]).states[-1] == pytest.approx(100 * linalg.expm(3 * rates)[0], rel=1e-7)
    solver = compiled.compiled_for(ode.dynamics.system_of(model), False)
    assert (vars(solver)["pattern"].fields.filled < 0) == (compartments > 0)


@pytest.mark.parametrize("order", [0, 100])
def test_both_ways_to_the_largest_eigenvalue(force, order):
    """For SIR on a regular network, percolation gives (k - 1) times the chance of passing along an edge."""
    force({"DENSE_ORDER": order})
    model = build(
        {"S": 999, "I": 1, "R": 0, "V": 0},
        {},
        ("infection", "S", "I", "3 * I / N"),
        ("recovery", "I", "R", "1"),
        ("waning", "V", "S", "1"),
        infected="I",
    )
    assert comparison.network_r0(model, "regular:k=6") == pytest.approx(5 * 0.5 / 1.5)


@pytest.mark.parametrize(
    ("constants", "method"),
    [({}, "elimination"), ({"BAND_OPERATIONS": 0}, "iteration"), ({"BAND_NUMBERS": 0}, "iteration")],
)
def test_both_solvers_of_the_master_equation(force, constants, method):
    force(constants)
    found = comparison.exact_extinction(sis(12, 3, 2))
    times = np.linalg.solve(-sis_generator(12, 2)[1:, 1:], np.ones(12))
    assert found.method == method and found.mean_time == pytest.approx(times[2], rel=1e-6)


@pytest.mark.parametrize(
    ("limit", "value", "compute"),
    [
        ("MASTER_EQUATION_STATES", 5, lambda: comparison.exact_extinction(sis(12, 3, 2)).mean_time),
        ("NETWORK_R0_COMPARTMENTS", 2, lambda: comparison.network_r0(sir(99, 1, 3), "regular:k=6")),
        (
            "PAIR_APPROXIMATION_COMPARTMENTS",
            2,
            lambda: comparison.pair_approximation(sir(99, 1, 3), "regular:k=6", times=[1])["I"][-1],
        ),
        (
            "PAIR_FORMATION_COUPLES",
            3,
            lambda: comparison.pair_approximation(
                couples(99, 9, 1, [0.5, 0.5]), "partnerships:duration=0.3,most=1", times=[1]
            )["I"][-1],
        ),
    ],
)
def test_a_refusal_names_a_factor_that_is_enough(force, limit, value, compute):
    usual = compute()
    force({limit: value})
    with pytest.raises(comparison.TooLarge, match=f"not computed.*the limit is {value}") as refusal:
        compute()
    with ode.raised_limits(float(str(refusal.value).split("--raise-limits ")[1].split()[0])):
        assert compute() == usual
    with pytest.raises(comparison.TooLarge):
        compute()


@pytest.mark.parametrize(
    ("limit", "value", "unit"),
    [
        ("FORMULA_COMPARTMENTS", 0.5, "compartments"),
        ("FORMULA_CARRIERS", 0.5, "infected compartments"),
        ("FORMULA_TERMS", 1, "terms"),
        ("FORMULA_CALLS", 10, "steps of algebra"),
    ],
)
def test_a_formula_that_costs_too_much_gives_a_note(force, limit, value, unit):
    force({limit: value})
    with pytest.warns(ode.Note, match=f"formula for R0 was not computed.*{unit}.*--raise-limits"):
        assert ode.r0_formula(sis(100, 1, 2)) is None
    with ode.raised_limits(1e6):
        assert ode.r0_formula(sis(100, 1, 2))["total"].text == "beta/gamma"


def test_the_chance_of_extinction_by_a_time(force):
    found = comparison.exact_extinction(sis(12, 3, 2))
    force({"MATRIX_EXPONENTIAL_OPERATIONS": 1000})
    with pytest.warns(ode.Note, match="chance of extinction by that time was not computed"):
        assert found.ended_within(4) is None
    with ode.raised_limits(1e4):
        assert found.ended_within(4) == pytest.approx(linalg.expm(4 * sis_generator(12, 2))[3, 0])


@pytest.mark.parametrize("factor", [0, -1, math.inf, math.nan])
def test_a_bad_factor_is_refused(factor):
    with pytest.raises(ode.InputError, match="factor on the cost limits"), ode.raised_limits(factor):
        pass


def test_the_flag_raises_a_limit_and_is_kept_for_a_rerun(force, hpvlab):
    ode.save_model(sis(12, 3, 2), "small.toml")
    force({"MASTER_EQUATION_STATES": 5, "SIMULATED_INTRODUCTIONS": 0.5})
    refused = hpvlab("extinction small.toml --runs 20 --json")
    assert refused.data["mean_time"]["exact"] is None
    assert "--raise-limits 3" in refused.data["mean_time"]["why_not_exact"]
    assert "every infected compartment was not computed" in refused.stderr
    assert hpvlab("extinction small.toml --runs 20 --raise-limits 3 --json --out o").data["mean_time"][
        "exact"
    ]
    assert hpvlab("rerun o --json").data["reproduced"]


def test_commands_say_what_was_not_computed(force, hpvlab):
    ode.save_model(sir(99, 1, 3), "small.toml")
    force({"FORMULA_TERMS": 1, "PAIR_APPROXIMATION_COMPARTMENTS": 2})
    text = hpvlab("analyse small.toml").stdout
    assert "A formula for R0 was not computed" in text and "formula for it was not found" not in text
    assert "R0 = beta/gamma" in hpvlab("analyse small.toml --raise-limits 100").stdout
    drawn = hpvlab("simulate small.toml --network regular:k=4 --runs 2 --until 1 --out o")
    assert "pair approximation was not computed" in drawn.stderr
