"""Short names for selections."""

import pickle

import pytest

import ode

DOCUMENT = {
    "format": 3,
    "strata": {"sex": ["f", "m"], "vaccinated": ["no", "yes"]},
    "compartments": {"S": {"initial": [[1, 2], [4, 8]]}},
    "aliases": {"V": "S[yes]"},
    "transitions": [{"from": "S", "rate": 1}],
}


def test_an_alias_can_be_narrowed_but_not_widened():
    model = pickle.loads(pickle.dumps(ode.load_model(ode.load_model(DOCUMENT).to_document())))
    path = ode.solve(model, until=1)
    assert [path[name][0] for name in ("V", "V[f]", "V[sex=m]", "V[yes]")] == [10, 2, 8, 10]
    assert model.with_initial({"V[m]": 5}).initial.tolist() == [1, 2, 4, 5]
    with pytest.raises(ode.InputError, match="is nobody"):
        path["V[no]"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"aliases": {"V": "V[f]"}}, "unknown compartment"),
        ({"aliases": {"V": "S[maybe]"}}, "maybe"),
        ({"aliases": {"S": "S[f]"}}, "already names"),
        ({"format": 2}, "format = 3"),
    ],
)
def test_a_bad_alias_is_refused(change, message):
    with pytest.raises(ode.InputError, match=message):
        ode.load_model(DOCUMENT | change)
