"""A wait has the mean and sd that it is given, whatever else goes on."""

import numpy as np
import pytest
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st
from models import structured
from scipy import stats

import ode
from ode.dynamics import system_of, vector


def waiting(mean, sd, **rest):
    steps = [("end", "X", "Y", {"mean": "m", "sd": "s"}), *rest.pop("more", ())]
    return structured({"X": 1, "Y": 0}, steps, parameters={"m": mean, "s": sd}, **rest)


def moments(model):
    inside = model.select("X")
    stays = np.linalg.inv(-system_of(model).jacobian(model.initial, vector(model))[np.ix_(inside, inside)])
    mean, square = (stays @ model.initial[inside]).sum(), 2 * (stays @ stays @ model.initial[inside]).sum()
    return mean, np.sqrt(square - mean**2)


@given(st.floats(0.1, 30), st.floats(0.15, 6))
def test_mean_and_sd(mean, spread):
    assert moments(waiting(mean, mean * spread)) == pytest.approx((mean, mean * spread))


def test_the_law_is_erlang_or_a_mixture_of_exponentials():
    path = ode.solve(waiting(2, 1), until=8)
    assert path["Y"] == pytest.approx(stats.gamma(4, scale=0.5).cdf(path.times), abs=1e-8)
    path, slow = ode.solve(waiting(3, 9), until=60), 1 / 27
    late = slow / (2 / 3 - slow)
    assert path["X"] == pytest.approx(
        (1 - late) * np.exp(-path.times * 2 / 3) + late * np.exp(-slow * path.times)
    )
    assert list(path.to_frame()) == ["time", "X", "Y"]


def test_new_values_bring_the_stages_that_they_need():
    model = waiting(3, 9)
    narrow = model.with_parameters({"s": 1})
    assert len(model.names) == 3 and len(narrow.names) == 10 and moments(narrow) == pytest.approx((3, 1))
    assert ode.solve(narrow.with_parameters({"s": 9}))["X"] == pytest.approx(ode.solve(model)["X"])
    changed = waiting(3, 9, changes=[{"at": 0, "set": {"s": 1}}])
    assert ode.solve(changed)["Y"] == pytest.approx(ode.solve(narrow)["Y"], abs=1e-8)
    with pytest.raises(ode.InputError, match=r"at time 1, .* `stages`"):
        ode.solve(waiting(3, 9, changes=[{"at": 1, "set": {"s": "s / 9"}}]))


@pytest.mark.parametrize("sd", [1, 9])
def test_a_wait_goes_on_across_ageing(sd):
    assert moments(waiting(3, sd, strata={"age": {"breaks": [0, 1, 2, 3]}})) == pytest.approx((3, sd))


def test_strata_may_differ_in_spread():
    model = waiting(2, {"by": ["sex"], "value": [0.7, 5]}, strata={"sex": ["f", "m"]})
    for sex, sd in (("f", 0.7), ("m", 5)):
        assert moments(model.with_initial({"X": 0}).with_initial({f"X[{sex}]": 1})) == pytest.approx((2, sd))


def test_other_exits_and_waits_compete_and_branches_share():
    assert ode.solve(waiting(2, 1, more=[("death", "X", None, "0.5")]))["Y"][-1] == pytest.approx(0.8**4)
    steps = [("a", "X", {"A": 0.25, "B": 0.75}, {"mean": 2, "sd": 1}), ("c", "X", "C", {"mean": 2, "sd": 1})]
    path = ode.solve(structured({"X": 8, "A": 0, "B": 0, "C": 0}, steps))
    assert [path[name][-1] for name in "ABC"] == pytest.approx([1, 3, 4]) and path.cumulative("a")[
        -1
    ] == pytest.approx(4)


@settings(max_examples=20)
@given(strategies.models(), st.sampled_from([{}, {"sd": 0.7}, {"sd": "1.4 / 2"}, {"sd": 0.7, "stages": 3}]))
def test_a_wait_whose_sd_is_its_mean_is_a_rate(model, spread):
    document = model.to_document() | {"format": 2}
    ends = {"from": model.names[0], "to": model.names[1]}
    plain, staged = (
        ode.load_model(document | {"transitions": [*document["transitions"], ends | pace]})
        for pace in ({"rate": 1 / 0.7}, {"wait": {"mean": 0.7, **spread}})
    )
    assert staged.sums().of(ode.solve(staged).states) == pytest.approx(
        ode.solve(plain).states, rel=1e-6, abs=1e-6
    )


def test_r0_its_elasticity_and_the_endemic_state():
    steps = [("infection", "S", "I", "beta * I / N"), ("end", "I", "S", {"mean": "m", "sd": "s"})]
    steps += [("death", ["S", "I"], None, "0.5"), ("birth", None, "S", "50")]
    model = structured({"S": 99, "I": 1}, steps, parameters={"beta": 2, "m": 2, "s": 1})
    r0 = 2 * (1 - 0.8**4) / 0.5
    assert ode.r0(model) == pytest.approx(r0) and ode.r0_parts(model) == pytest.approx({"I": r0})
    state = ode.endemic_state(model).state
    assert state == pytest.approx({"S": 100 / r0, "I": 100 - 100 / r0})
    assert ode.solve(model.with_initial(state))["I"] == pytest.approx(state["I"])
    # Both together stretch the Erlang law.
    found = ode.elasticities(model)
    assert found["m"] + found["s"] == pytest.approx(0.8**5 / (1 - 0.8**4), rel=1e-3)
