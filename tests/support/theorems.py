"""Theorems about textbook models, each beside a false claim that differs from it by a small change.

Each theorem is in the textbooks, or follows from the closed form that is given with it. Each false claim
comes with values at which it fails. `fails_at` confirms that from the equations below, with SciPy alone.
"""

from dataclasses import dataclass, field

from models import build

import comparison


def _open(*names):
    return ("birth", None, "S", "Pi"), ("death", list(names), None, "mu")


def _constant(*names):
    return ("birth", None, "S", "mu * N"), ("death", list(names), None, "mu")


# For each model: the starting counts, the parameters, the infected compartments and the transitions.
TEXTBOOK = {
    "sis": (
        {"S": 990, "I": 10},
        {"beta": 2, "gamma": 1},
        ["I"],
        [("infection", "S", "I", "beta * I / N"), ("clear", "I", "S", "gamma")],
    ),
    "sir": (
        {"S": 90, "I": 10, "R": 0},
        {"Pi": 10, "mu": 0.1, "beta": 0.02, "gamma": 0.5, "d": 0.1},
        ["I"],
        [
            ("infection", "S", "I", "beta * I"),
            ("clear", "I", "R", "gamma"),
            ("kill", "I", None, "d"),
            *_open("S", "I", "R"),
        ],
    ),
    "sirs": (
        {"S": 990, "I": 10, "R": 0},
        {"beta": 2, "gamma": 1, "w": 0.3, "mu": 0.05},
        ["I"],
        [
            ("infection", "S", "I", "beta * I / N"),
            ("clear", "I", "R", "gamma"),
            ("wane", "R", "S", "w"),
            *_constant("S", "I", "R"),
        ],
    ),
    "seir": (
        {"S": 90, "E": 0, "I": 10, "R": 0},
        {"Pi": 10, "mu": 0.1, "beta": 0.02, "sigma": 1, "gamma": 0.5},
        ["E", "I"],
        [
            ("infection", "S", "E", "beta * I"),
            ("onset", "E", "I", "sigma"),
            ("clear", "I", "R", "gamma"),
            *_open("S", "E", "I", "R"),
        ],
    ),
    "staged": (
        {"S": 90, "I1": 10, "I2": 0, "I3": 0},
        {"Pi": 10, "mu": 0.1, "b1": 1, "b2": 0.3, "b3": 0.6, "k1": 2, "k2": 0.3, "d": 0.4},
        ["I1", "I2", "I3"],
        [
            ("infection", "S", "I1", "(b1 * I1 + b2 * I2 + b3 * I3) / N"),
            ("on1", "I1", "I2", "k1"),
            ("on2", "I2", "I3", "k2"),
            ("kill", "I3", None, "d"),
            *_open("S", "I1", "I2", "I3"),
        ],
    ),
    "newborn vaccination": (
        {"S": 90, "V": 0, "I": 10, "R": 0},
        {"Pi": 10, "mu": 0.1, "beta": 2, "gamma": 0.5, "p": 0.4},
        ["I"],
        [
            ("birth", None, "S", "(1 - p) * Pi"),
            ("dose", None, "V", "p * Pi"),
            ("infection", "S", "I", "beta * I / N"),
            ("clear", "I", "R", "gamma"),
            ("death", ["S", "V", "I", "R"], None, "mu"),
        ],
    ),
    "leaky svir": (
        {"S": 90, "V": 0, "I": 10, "R": 0},
        {"Pi": 10, "mu": 0.1, "beta": 0.03, "gamma": 0.5, "phi": 0.3, "leak": 0.3},
        ["I"],
        [
            ("infection", "S", "I", "beta * I"),
            ("infection_v", "V", "I", "leak * beta * I"),
            ("dose", "S", "V", "phi"),
            ("clear", "I", "R", "gamma"),
            *_open("S", "V", "I", "R"),
        ],
    ),
    "leaky sis": (
        {"S": 100, "V": 0, "I": 900},
        {"beta": 3, "c": 1, "phi": 0.5, "theta": 0.3, "leak": 0.3, "mu": 0.1},
        ["I"],
        [
            ("infection", "S", "I", "beta * I / N"),
            ("infection_v", "V", "I", "leak * beta * I / N"),
            ("dose", "S", "V", "phi"),
            ("wane", "V", "S", "theta"),
            ("clear", "I", "S", "c"),
            *_constant("S", "V", "I"),
        ],
    ),
    "treatment": (
        {"S": 90, "U": 10, "T": 0},
        {"Pi": 10, "mu": 0.1, "beta": 2, "eta": 0.2, "alpha": 1, "delta": 0.5, "cure": 1},
        ["U", "T"],
        [
            ("infection", "S", "U", "beta * (U + eta * T) / N"),
            ("screen", "U", "T", "alpha"),
            ("clear", "U", "S", "delta"),
            ("treat", "T", "S", "cure"),
            *_open("S", "U", "T"),
        ],
    ),
    "limited treatment": (
        {"S": 10, "I": 90},
        {"beta": 2, "gamma": 1, "r": 0.5, "a": 0.005},
        ["I"],
        [("infection", "S", "I", "beta * I / N"), ("clear", "I", "S", "gamma + r / (1 + a * I)")],
    ),
    "relapse": (
        {"S": 90, "I": 10, "L": 0},
        {"Pi": 10, "mu": 0.1, "beta": 0.01, "gamma": 1, "back": 0.2},
        ["I", "L"],
        [
            ("infection", "S", "I", "beta * I"),
            ("hide", "I", "L", "gamma"),
            ("relapse", "L", "I", "back"),
            *_open("S", "I", "L"),
        ],
    ),
    "two sexes": (
        {"Sf": 990, "If": 10, "Sm": 2000, "Im": 0},
        {"bf": 3, "bm": 2, "gf": 1, "gm": 1.5},
        ["If", "Im"],
        [
            ("infection_f", "Sf", "If", "bf * Im / (Sm + Im)"),
            ("infection_m", "Sm", "Im", "bm * If / (Sf + If)"),
            ("clear_f", "If", "Sf", "gf"),
            ("clear_m", "Im", "Sm", "gm"),
        ],
    ),
    "two sexes with a vaccine": (
        {"Sf": 90, "V": 0, "If": 10, "Sm": 100, "Im": 0},
        {"Pf": 10, "Pm": 10, "mu": 0.1, "bf": 3, "bm": 2, "gf": 1, "gm": 1.5, "p": 0.3},
        ["If", "Im"],
        [
            ("girls", None, "Sf", "(1 - p) * Pf"),
            ("dose", None, "V", "p * Pf"),
            ("boys", None, "Sm", "Pm"),
            ("infection_f", "Sf", "If", "bf * Im / (Sm + Im)"),
            ("infection_m", "Sm", "Im", "bm * If / (Sf + V + If)"),
            ("clear_f", "If", "Sf", "gf"),
            ("clear_m", "Im", "Sm", "gm"),
            ("death", ["Sf", "V", "If", "Sm", "Im"], None, "mu"),
        ],
    ),
    "host and vector": (
        {"S": 90, "I": 10, "R": 0, "M": 500, "W": 0},
        {"Pi": 10, "mu": 0.1, "A": 500, "nu": 1, "bh": 1, "bv": 1, "gamma": 0.5, "d": 0.01},
        ["I", "W"],
        [
            ("infection_h", "S", "I", "bh * W / (S + I + R)"),
            ("infection_v", "M", "W", "bv * I / (S + I + R)"),
            ("clear", "I", "R", "gamma"),
            ("kill", "I", None, "d"),
            ("hatch", None, "M", "A"),
            ("swat", ["M", "W"], None, "nu"),
            *_open("S", "I", "R"),
        ],
    ),
    "two types": (
        {"S": 980, "I1": 10, "I2": 10},
        {"b1": 4, "b2": 1, "g1": 1, "g2": 1.5},
        ["I1", "I2"],
        [
            *((f"infection{k}", "S", f"I{k}", f"b{k} * I{k} / N") for k in "12"),
            *((f"clear{k}", f"I{k}", "S", f"g{k}") for k in "12"),
        ],
    ),
    "fixed doses": (
        {"S": 900, "V": 90, "I": 10},
        {"beta": 1.5, "g": 1, "mu": 0.03, "w": 0.05, "v": 0.005},
        ["I"],
        [
            ("infection", "S", "I", "beta * I / N"),
            ("clear", "I", "S", "g"),
            ("dose", "S", "V", "v * N / S"),
            ("wane", "V", "S", "w"),
            *_constant("S", "V", "I"),
        ],
    ),
}


def model_of(name):
    counts, values, infected, transitions = TEXTBOOK[name]
    return build(counts, values, *transitions, infected=infected)


@dataclass
class Pair:
    """A theorem, the `change` that makes it false, and values (and for a step, a state) at which that
    fails.
    """

    model: str
    theorem: dict
    change: dict
    values: dict = field(default_factory=dict)
    state: dict = field(default_factory=dict)

    def claim(self, is_true):
        return {"id": "c", "for_all": True, **self.theorem, **({} if is_true else self.change)}

    def claims(self, is_true=True):
        return {"format": 3, "claims": [self.claim(is_true)]}

    def finding(self, is_true, **options):
        return comparison.audit(model_of(self.model), self.claims(is_true), sizes=(), **options)["c"]

    def __str__(self):
        claim = self.theorem
        return (
            f"{self.model}: {claim['kind']} {claim.get('parameter', '')} {claim.get('printed', '')}".strip()
        )


def _says(words, when=None, **more):
    kind = "bifurcation" if words in ("forward", "backward") else "stability"
    return {"kind": kind, "printed": words, **more} | ({"when": when} if when else {})


def _sign(parameter, word, kind="sign", **more):
    return {"kind": kind, "parameter": parameter, "printed": word, **more}


def _step(holds, **more):
    return {"kind": "inequality", "holds": holds, **more}


def _lyapunov(function, equilibrium, when, **more):
    return {"kind": "lyapunov", "function": function, "equilibrium": equilibrium, "when": when, **more}


def _volterra(name):
    return f"({name} - endemic({name}) - endemic({name}) * log({name} / endemic({name})))"


def _ranges(**ranges):
    return {"ranges": ranges}


LOCAL, GLOBAL, UNSTABLE = (
    "disease-free locally stable",
    "disease-free globally stable",
    "disease-free unstable",
)
NONE, EXISTS, UNIQUE = "no endemic state", "endemic state exists", "endemic state unique"
ATTRACTS = "endemic state globally stable"
SIR = "beta * Pi / (mu * (gamma + d + mu))"
SEIR = "beta * Pi * sigma / (mu * (sigma + mu) * (gamma + mu))"
STAGED = "(b1 + k1 / (k2 + mu) * (b2 + b3 * k2 / (d + mu))) / (k1 + mu)"
SVIR = "beta * Pi * (mu + leak * phi) / (mu * (mu + phi) * (gamma + mu))"
TREATED = "beta * (1 + eta * alpha / (cure + mu)) / (alpha + delta + mu)"
RELAPSE = "beta * Pi * (back + mu) / (mu^2 * (gamma + back + mu))"
SEXES = "sqrt(bf * bm / (gf * gm))"
COVERED = "sqrt((1 - p) * bf * bm / ((gf + mu) * (gm + mu)))"
VECTOR = "sqrt(bh * bv * A * mu / (Pi * nu^2 * (gamma + d + mu)))"
LEAK, NO_DEATHS = {"leak": [0, 1]}, {"d": 0}
# Values at which the leaky vaccine has a backward bifurcation, with R0 = 0.91.
BACKWARD = {"beta": 24.0, "c": 12.0, "phi": 1.0, "theta": 0.1, "leak": 0.35, "mu": 0.1}
# R0 falls with alpha exactly if eta (delta + mu) < cure + mu.
SCREENING = {"delta": [0.1, 1], "cure": [0.6, 3], "mu": [0.01, 0.1]}
DOSES = {"mu": [0.01, 0.05], "w": [0.01, 0.2]}

PAIRS = [
    Pair("sis", _says(GLOBAL, "beta <= gamma"), {"when": "beta <= 1.01 * gamma"}, {"beta": 1.005}),
    Pair("sis", _says(UNIQUE, "r0 > 1"), {"when": "r0 > 0.99"}, {"beta": 0.995}),
    Pair("sis", _says(ATTRACTS, "beta > gamma"), {"when": "beta > 0.95 * gamma"}, {"beta": 0.97}),
    Pair(
        "sis",
        _step("d(I) <= (beta - gamma) * I"),
        {"holds": "d(I) <= (0.99 * beta - gamma) * I"},
        state={"S": 999, "I": 1},
    ),
    Pair(
        "sis",
        _lyapunov(_volterra("I"), "endemic", "r0 > 1"),
        {"function": "I - endemic(I) - 1.1 * endemic(I) * log(I / endemic(I))"},
        state={"S": 480, "I": 520},
    ),
    Pair("sir", _says(GLOBAL, f"{SIR} < 1"), {"when": f"{SIR} < 1 + d / 100"}, {"beta": 0.007005}),
    Pair("sir", _says(ATTRACTS, f"{SIR} > 1"), {"when": "beta * Pi > mu * (gamma + mu)"}, {"beta": 0.0065}),
    Pair(
        "sir",
        {"kind": "bound", "quantity": "peak(S + I + R, 50)", "formula": "Pi / mu", "when": "N <= Pi / mu"},
        {"formula": "Pi / (mu + d)", "when": "N <= Pi / (mu + d)"},
        {"Pi": 21, "beta": 0.001},
    ),
    Pair(
        "sir",
        _lyapunov(f"{_volterra('S')} + {_volterra('I')}", "endemic", "r0 > 1"),
        {"function": f"{_volterra('S')} + 1.1 * {_volterra('I')}"},
        state={"S": 36, "I": 30, "R": 1},
    ),
    Pair(
        "sir",
        _lyapunov("I", "disease-free", "r0 <= 1", region="N <= Pi / mu"),
        {"region": "N <= 1.05 * Pi / mu"},
        {"beta": 0.0069},
        {"S": 104, "I": 0.5, "R": 0},
    ),
    Pair("sirs", _says(GLOBAL, "beta < gamma + mu"), {"when": "beta < gamma + 2 * mu"}, {"beta": 1.08}),
    Pair("sirs", _says("endemic state stable", "r0 > 1"), {"printed": "endemic state unstable"}),
    Pair("sirs", _says("forward"), {"printed": "backward"}),
    Pair(
        "sirs",
        {
            "kind": "formula",
            "quantity": "endemic(I)",
            "when": "r0 > 1",
            "formula": "N * (1 - 1 / r0) * (w + mu) / (w + mu + gamma)",
        },
        {"formula": "N * (1 - 1 / r0) * w / (w + gamma)"},
    ),
    Pair(
        "seir", _says(LOCAL, f"{SEIR} < 1"), {"when": f"{SEIR} * sigma / (sigma + mu) < 1"}, {"beta": 0.007}
    ),
    Pair("seir", _says(GLOBAL, "r0 <= 1"), {"when": "r0 <= 1.02"}, {"beta": 0.0067}),
    Pair("seir", _says(ATTRACTS, "r0 > 1"), {"when": "beta * Pi > mu * (gamma + mu)"}, {"beta": 0.0063}),
    Pair("seir", _sign("sigma", "positive"), {"parameter": "mu"}),
    Pair(
        "seir",
        _lyapunov("sigma * E + (sigma + mu) * I", "disease-free", "r0 <= 1", region="S <= Pi / mu"),
        {"function": "sigma * E + (sigma + 1.1 * mu) * I"},
        {"beta": 0.001},
        {"S": 50, "E": 10, "I": 0.001, "R": 0},
    ),
    Pair(
        "seir",
        _lyapunov(
            f"{_volterra('S')} + {_volterra('E')} + (sigma + mu) / sigma * {_volterra('I')}",
            "endemic",
            "r0 > 1",
        ),
        {"function": f"{_volterra('S')} + {_volterra('E')} + {_volterra('I')}"},
        state={"S": 33, "E": 50, "I": 100, "R": 1},
    ),
    Pair(
        "staged",
        _says(GLOBAL, f"{STAGED} < 1"),
        {"when": "(b1 + k1 * b2 / (k2 + mu)) / (k1 + mu) < 1"},
        {"b1": 0.2},
    ),
    Pair(
        "staged",
        _says(UNIQUE, f"{STAGED} > 1"),
        {"when": "b1 + b2 + b3 > mu"},
        {"b1": 0.1, "b2": 0.1, "b3": 0.1},
    ),
    Pair("staged", _sign("d", "falls", "monotone"), {"parameter": "k2"}, {"b3": 2}),
    Pair("staged", _says("forward"), {"printed": "backward"}),
    Pair(
        "newborn vaccination",
        _says(GLOBAL, "(1 - p) * beta < gamma + mu"),
        {"when": "(1 - p)^2 * beta < gamma + mu"},
        {"beta": 1.2},
    ),
    Pair(
        "newborn vaccination",
        _says(EXISTS, "p < 1 - (gamma + mu) / beta"),
        {"when": "p < 1 - gamma / beta"},
        {"p": 0.72},
    ),
    Pair("newborn vaccination", _sign("p", "negative"), {"parameter": "Pi"}),
    Pair(
        "leaky svir",
        _says(GLOBAL, f"{SVIR} < 1", ranges=LEAK),
        {"when": "beta * Pi < (mu + phi) * (gamma + mu)"},
        {"beta": 0.02},
    ),
    Pair(
        "leaky svir",
        _says(ATTRACTS, "r0 > 1", ranges=LEAK),
        {"when": "beta * Pi > mu * (gamma + mu)"},
        {"beta": 0.008},
    ),
    Pair(
        "leaky svir", _sign("phi", "falls", "monotone", ranges=LEAK), _ranges(leak=[0, 1.02]), {"leak": 1.01}
    ),
    Pair("leaky sis", _says(GLOBAL, "beta < c + mu", ranges=LEAK), {"when": "r0 < 1"}, BACKWARD),
    Pair("leaky sis", _says("forward", "c < theta", ranges=LEAK), {"when": "c < 150 * theta"}, BACKWARD),
    # It is backward exactly if (mu + theta + leak phi)^2 < (mu + c) leak (1 - leak) phi. That is worst inside
    # leak's range.
    Pair(
        "leaky sis",
        _says("forward", set={"phi": 1, "theta": 0.1, "mu": 0.1}, ranges=LEAK | {"c": [0.1, 0.85]}),
        _ranges(**LEAK, c=[0.1, 0.9]),
        {"leak": 0.143, "c": 0.89},
    ),
    Pair("leaky sis", _says(UNIQUE, "r0 > 1", ranges=LEAK), {"when": "r0 > 0.9"}, BACKWARD),
    Pair("leaky sis", _says(NONE, "(r0 < 1) * (c < theta)", ranges=LEAK), {"when": "r0 < 1"}, BACKWARD),
    Pair("treatment", _says(GLOBAL, f"{TREATED} < 1"), {"when": "beta < alpha + delta + mu"}, {"beta": 1.5}),
    Pair("treatment", _says(UNSTABLE, f"{TREATED} > 1"), {"when": "beta > delta + mu"}, {"beta": 1}),
    Pair(
        "treatment",
        _sign("alpha", "negative", ranges=SCREENING | {"eta": [0, 0.6]}),
        {"ranges": SCREENING | {"eta": [0, 0.62]}},
        {"eta": 0.619, "delta": 0.999, "cure": 0.601, "mu": 0.011},
    ),
    Pair(
        "treatment",
        _sign("alpha", "negative", when="eta * (delta + mu) < cure + mu"),
        {"when": "eta * delta < cure + mu"},
        {"eta": 2},
    ),
    # It is backward exactly if a N r > gamma + r, with N = 100.
    Pair(
        "limited treatment",
        _says("forward", ranges={"a": [0, 0.01]}),
        _ranges(a=[0, 0.012]),
        {"a": 0.0119, "r": 20},
    ),
    Pair("limited treatment", _says(UNIQUE, "beta > gamma + r"), {"when": "beta > gamma"}, {"beta": 1.2}),
    Pair(
        "relapse", _says(GLOBAL, f"{RELAPSE} < 1"), {"when": "beta * Pi < mu * (gamma + mu)"}, {"beta": 0.008}
    ),
    Pair("relapse", _says(ATTRACTS, f"{RELAPSE} > 1"), {"when": "beta * Pi > mu^2"}, {"beta": 0.002}),
    Pair("two sexes", _says(GLOBAL, f"{SEXES} < 1"), {"when": "sqrt(bf * bm) < (gf + gm) / 2"}, {"bf": 0.77}),
    Pair("two sexes", _says(UNIQUE, "r0 > 1"), {"when": "bf / gf + bm / gm > 2"}, {"bm": 0.2}),
    Pair("two sexes", _says("forward"), {"printed": "backward"}),
    Pair("two sexes", {"kind": "formula", "formula": SEXES}, {"formula": "bf * bm / (gf * gm)"}),
    Pair("two sexes", _says(ATTRACTS, "r0 > 1"), {"when": "r0 > 0.97"}, {"bf": 0.73}),
    Pair(
        "two sexes with a vaccine",
        _says(GLOBAL, f"{COVERED} < 1"),
        {"when": "(1 - p) * sqrt(bf * bm / ((gf + mu) * (gm + mu))) < 1"},
        {"bf": 1.5},
    ),
    Pair(
        "two sexes with a vaccine",
        _says(UNIQUE, f"{COVERED} > 1"),
        {"when": "bf * bm > (gf + mu) * (gm + mu)"},
        {"bf": 1},
    ),
    Pair("two sexes with a vaccine", _sign("p", "falls", "monotone"), {"parameter": "Pf"}),
    Pair("host and vector", _says(LOCAL, f"{VECTOR} < 1"), {"when": f"{VECTOR} < 1.01"}, {"bh": 0.123}),
    Pair(
        "host and vector",
        _says(GLOBAL, "r0 < 1", set=NO_DEATHS),
        {"set": {}},
        {"d": 5, "bh": 2.15, "bv": 0.5},
    ),
    Pair("host and vector", _says("forward", set=NO_DEATHS), {"set": {}}, {"d": 5, "bv": 0.5}),
    Pair("host and vector", _says(UNIQUE, "r0 > 1"), {"when": "r0 > 0.98"}, {"bh": 0.12}),
    Pair("two types", _says(GLOBAL, "max(b1 / g1, b2 / g2) < 1"), {"when": "b1 + b2 < g1 + g2"}, {"b1": 1.2}),
    Pair(
        "two types",
        {"kind": "formula", "formula": "max(b1 / g1, b2 / g2)"},
        {"formula": "b1 / g1"},
        {"b2": 9},
    ),
    # S stays non-negative exactly if v <= mu + min(w, g).
    Pair(
        "fixed doses",
        _says("non-negative", ranges=DOSES | {"g": [0.5, 2], "v": [0, 0.02]}),
        {"ranges": DOSES | {"g": [0.5, 2], "v": [0, 0.021]}},
        {"v": 0.0209, "mu": 0.0101, "w": 0.0101},
        {"S": 0, "V": 1000, "I": 0},
    ),
]
