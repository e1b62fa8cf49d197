"""Values computed by a separate implementation of the five papers' printed equations."""

import pytest
from models import BACKWARD

import ode
from comparison import load_claims
from comparison.claims.trials import paper_value


def to_digits(text):
    return pytest.approx(float(text), abs=0.5 * 10.0 ** -len(text.partition(".")[2]), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("shaban", "155524.84 267507.20 2439.33 17787.56 19253.68 59929.12"),
        ("opoku", "69473.38 179917.16 5906.43 5553.03 10166.67"),
        ("gurmu", "71543.00 395.93 3595.50 8631.36 13440.01"),
        ("abdulrahman", "84678597.70 7255925.18 98471157.92 7971608.15 4501218.04 2591268.55 13979310.92"),
    ],
)
def test_state_at_ten_years(name, state):
    assert list(ode.solve(ode.load_model(name), until=10).states[-1]) == [
        to_digits(text) for text in state.split()
    ]


@pytest.mark.parametrize(
    ("name", "values", "r0"),
    [
        ("shaban", {}, "0.5843478"),
        ("shaban", {"omega": 0, "screening": 0}, "2.2857143"),
        ("opoku", {}, "0.828402"),
        ("opoku", {"alpha": 0}, "0.8562"),
        ("opoku", {"theta": 0.3, "epsilon": 0.7}, "1.884615"),
        ("opoku", {"theta": 0.4}, "1.346"),
        ("opoku", {"theta": 0.4, "epsilon": 0.7, "rho": 0}, "1.639"),
        ("opoku", {"theta": 0.4, "epsilon": 0.7, "rho": 0.45}, "2.114"),
        ("gurmu", {}, "0.567718"),
        ("gurmu", {"alpha": 0}, "0.3529"),
        ("malia", {}, "0.00030547"),
        ("malia", {"beta1": 1.2701877}, "2.000000"),
    ],
)
def test_r0(name, values, r0):
    assert ode.r0(ode.load_model(name, set=values)) == to_digits(r0)


@pytest.mark.parametrize(
    ("values", "formula", "r0", "prevalence"),
    [
        ((0.4, 0.4, 0.4, 2), "6.092", "2.9351", "1.7211"),
        ((0.75, 0.75, 0.75, 1), "0.841", "0.3767", "0.2202"),
        ((0.75, 0.0001, 0.01, 4), "108.835", "37.779", "23.361"),
        ((0.0001, 0.2, 0.01, 4), "36.340", "18.280", "10.781"),
        ((0.0001, 0.2, 0.0001, 4), "36.649", "18.435", "10.872"),
        ((0.0001, 0.0001, 0.75, 4), "51.638", "21.155", "13.082"),
        ((0.0001, 0.0001, 0.01, 1), "35.31", "14.466", "8.945"),
        ((0.0001, 0.0001, 0.01, 2), "70.62", "28.931", "17.890"),
        ((0.0001, 0.0001, 0.01, 3), "105.93", "43.397", "26.835"),
    ],
)
def test_the_two_thresholds_of_a_growing_population(values, formula, r0, prevalence):
    model = ode.load_model("abdulrahman", set=dict(zip(["psi1", "psi2", "psi_c", "v"], values)))
    assert (ode.r0(model), ode.r0_prevalence(model)) == (to_digits(r0), to_digits(prevalence))
    assert paper_value("Rc", load_claims("abdulrahman"), model) == to_digits(formula)


@pytest.mark.parametrize(
    ("name", "indices"),
    [
        (
            "shaban",
            {
                "beta": "1.000000",
                "efficacy": "-0.666667",
                "omega": "-0.285714",
                "screening": "-0.409938",
                "eta": "0.285714",
                "gamma": "-0.214286",
                "sigma": "0.190476",
                "delta": "-0.173913",
                "mu": "-0.063147",
                "epsilon": "-0.0434783",
            },
        ),
        (
            "gurmu",
            {
                "delta": "-0.244898",
                "epsilon": "-0.061224",
                "omega": "-0.534759",
                "mu": "-0.219069",
                "alpha": "0.131253",
                "failure": "-0.071301",
            },
        ),
        ("malia", {"alpha": "-0.9636"}),
    ],
)
def test_elasticities(name, indices):
    found = ode.elasticities(ode.load_model(name))
    assert {key: found[key] for key in indices} == {key: to_digits(text) for key, text in indices.items()}


@pytest.mark.parametrize(("name", "fold"), [("shaban", "0.8106"), ("opoku", "0.9665")])
def test_folds(name, fold):
    found = ode.bifurcation(ode.load_model(name, set=BACKWARD[name]))
    assert (found.direction, found.confirmed, found.fold_r0) == ("backward", True, to_digits(fold))


@pytest.mark.parametrize(
    ("name", "values"),
    [("shaban", {}), ("malia", {}), *(("opoku", {"epsilon": e}) for e in (1, 0.9, 0.7, 0.4, 0.1))],
)
def test_forward_at_the_printed_values(name, values):
    found = ode.bifurcation(ode.load_model(name, set=values))
    assert (found.direction, found.confirmed, found.fold_r0) == ("forward", True, None)


def test_opoku():
    bistable = ode.load_model("opoku", set=BACKWARD["opoku"] | {"beta": 3.05})
    assert ode.r0(bistable) < 1 and [state.stable for state in ode.endemic_states(bistable)] == [True, False]
    model = ode.load_model("opoku")
    assert ode.critical_value(model, "theta") == to_digits("0.676923")
    elasticities = ode.elasticities(model)
    for name, (value, _, _) in ode.prcc(model).indices["prcc"].items():
        assert name == "Pi" or value * elasticities[name] > 0


def test_gurmu_screening():
    paths = [ode.solve(ode.load_model("gurmu", set={"alpha": alpha})) for alpha in (0, 1.6)]
    assert [round(path.cumulative(name)[-1]) for name in ("infections", "cancers") for path in paths] == [
        27946,
        43686,
        16482,
        14025,
    ]


def test_malia():
    (state,) = ode.endemic_states(ode.load_model("malia", scenario="endemic"))
    assert state.stable and state.largest_real_part == to_digits("-0.004854")
    model = ode.load_model("malia")
    assert not ode.endemic_states(model) and ode.disease_free(model)["S"] == to_digits("5.27")
    assert paper_value("R0", load_claims("malia"), model) == to_digits("0.00160839")
