"""Claims with a known truth, for measuring the audit's search.

Each false one comes with a test of where it is false, worked out from a closed form or with SciPy and not
by hpvlab. Each true one is a theorem.
"""

from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
from models import build
from scipy.integrate import odeint

import comparison
from abm.kernels import vector_kernel


def _births(*names):
    return ("birth", None, "S", "mu * N"), ("death", list(names), None, "mu")


MODELS = {
    "vaccine": lambda: build(
        {"S": 100, "V": 0, "I": 900},
        {"beta": 3, "c": 1, "phi": 0.5, "theta": 0.3, "leak": 0.3, "mu": 0.1},
        ("infection", "S", "I", "beta * I / N"),
        ("infection_v", "V", "I", "leak * beta * I / N"),
        ("dose", "S", "V", "phi"),
        ("wane", "V", "S", "theta"),
        ("clear", "I", "S", "c"),
        *_births("S", "V", "I"),
        infected=["I"],
    ),
    "stages": lambda: build(
        {"S": 990, "I": 10, "R1": 0, "R2": 0, "R3": 0},
        {"beta": 2, "gamma": 1, "w": 0.5},
        ("infection", "S", "I", "beta * I / N"),
        ("clear", "I", "R1", "gamma"),
        *((f"on{k}", f"R{k}", to, "3 * w") for k, to in ((1, "R2"), (2, "R3"), (3, "S"))),
        infected=["I"],
    ),
    "crowding": lambda: build(
        {"S": 100, "I": 900},
        {"beta": 2, "gamma": 1, "k": 0.5},
        ("infection", "S", "I", "beta * (1 + k * (I / N)^2) * I / N"),
        ("clear", "I", "S", "gamma"),
        infected=["I"],
    ),
    "types": lambda: build(
        {"S": 980, "I1": 10, "I2": 10},
        {"b1": 4, "b2": 1, "g1": 1, "g2": 1.5},
        *((f"infection{k}", "S", f"I{k}", f"b{k} * I{k} / N") for k in "12"),
        *((f"clear{k}", f"I{k}", "S", f"g{k}") for k in "12"),
        infected=["I1", "I2"],
    ),
    "sexes": lambda: build(
        {"Sf": 990, "If": 10, "Sm": 2000, "Im": 0},
        {"bf": 3, "bm": 2, "gf": 1, "gm": 1.5, "same": 0},
        ("infection_f", "Sf", "If", "bf * Im / (Sm + Im)"),
        ("infection_m", "Sm", "Im", "bm * If / (Sf + If) + same * Im / (Sm + Im)"),
        *((f"clear_{a}", f"I{a}", f"S{a}", f"g{a}") for a in "fm"),
        infected=["If", "Im"],
    ),
    "screening": lambda: build(
        {"S": 990, "U": 10, "T": 0},
        {"beta": 2, "eta": 0.2, "alpha": 1, "delta": 0.5, "cure": 1, "back": 0, "mu": 0.05},
        ("infection", "S", "U", "beta * (U + eta * T) / N"),
        ("screen", "U", "T", "alpha"),
        ("clear", "U", "S", "delta"),
        ("treat", "T", "S", "cure"),
        ("relapse", "T", "U", "back"),
        *_births("S", "U", "T"),
        infected=["U", "T"],
    ),
    "epidemic": lambda: build(
        {"S": 990, "I": 10, "R": 0},
        {"beta": 2, "gamma": 1},
        ("infection", "S", "I", "beta * I / N"),
        ("clear", "I", "R", "gamma"),
        infected=["I"],
    ),
    "open": lambda: build(
        {"S": 90, "I": 10, "R": 0},
        {"Pi": 20, "mu": 0.05, "beta": 2, "gamma": 0.5, "d": 0, "h": 0},
        ("birth", None, "S", "Pi"),
        ("infection", "S", "I", "beta * I / N"),
        ("clear", "I", "R", "gamma"),
        ("kill", "I", None, "d"),
        ("harvest", "S", None, "h / S"),
        ("death", ["S", "I", "R"], None, "mu"),
        infected=["I"],
    ),
    "capacity": lambda: build(
        {"S": 990, "I": 10},
        {"beta": 2, "gamma": 0.5, "demand": 0.2, "most": 2, "mu": 0.05},
        ("infection", "S", "I", "beta * I / N"),
        ("clear", "I", "S", "gamma + min(demand, most)"),
        *_births("S", "I"),
        infected=["I"],
    ),
}


@dataclass
class Planted:
    model: str
    claim: dict
    ranges: dict
    false_at: Callable | None = None
    fixed: dict = field(default_factory=dict)

    def finding(self, **options):
        claim = {"id": "planted", "for_all": True, "set": self.fixed, **self.claim}
        claims = {"format": 1, "ranges": self.ranges, "claims": [claim]}
        return comparison.audit(MODELS[self.model](), claims, sizes=(), **options)["planted"]

    def confirms(self, example):
        values = MODELS[self.model]().values | self.fixed | example
        inside = all(low <= values[name] <= high for name, (low, high) in self.ranges.items())
        return inside and bool(self.false_at(SimpleNamespace(**values)))

    def false_share(self, points=5000):
        """Of the box of its ranges, evenly or, where a range spans over 20-fold, on a log scale."""
        generator, own, count = np.random.default_rng(0), MODELS[self.model]().values | self.fixed, 0
        for row in generator.random((points, len(self.ranges))):
            drawn = {
                name: low * (high / low) ** u if 0 < 20 * low < high else low + (high - low) * u
                for u, (name, (low, high)) in zip(row, self.ranges.items())
            }
            count += bool(self.false_at(SimpleNamespace(**own | drawn)))
        return count / points


def _shares(polynomial):
    roots = np.roots(polynomial)
    return np.sort(roots.real[(np.abs(roots.imag) < 1e-12) & (roots.real > 1e-12) & (roots.real < 1)])


def vaccine_r0(p):
    return p.beta * (p.mu + p.theta + p.leak * p.phi) / (p.mu + p.theta + p.phi) / (p.mu + p.c)


def vaccine_polynomial(p, beta):
    """In the share infected, from beta (S + leak V) = mu + c and V's own balance."""
    leaving = [p.leak * beta, p.phi + p.theta + p.mu]
    exposed = np.polymul([-beta, beta], np.polysub(leaving, [(1 - p.leak) * p.phi]))
    return np.polysub(exposed, np.multiply(p.mu + p.c, leaving))


def backward(p):
    return vaccine_polynomial(p, p.beta / vaccine_r0(p))[1] > 0


def below_yet_endemic(p):
    return vaccine_r0(p) < 1 and len(_shares(vaccine_polynomial(p, p.beta))) > 0


def hopf(p):
    infected, k = (1 - p.gamma / p.beta) / (1 + p.gamma / p.w), 3 * p.w
    slopes = [[-p.beta * infected] * 4, [p.gamma, -k, 0, 0], [0, k, -k, 0], [0, 0, k, -k]]
    return p.beta > p.gamma and np.linalg.eigvals(slopes).real.max() > 0


def crowded(p):
    return len(_shares(np.polysub(p.beta * np.polymul([p.k, 0, 1], [-1, 1]), [p.gamma])))


def screening_r0(p, alpha=None):
    alpha, treated = p.alpha if alpha is None else alpha, p.cure + p.back + p.mu
    return p.beta * (treated + p.eta * alpha) / ((alpha + p.delta + p.mu) * treated - alpha * p.back)


def screening_harms(p):
    return screening_r0(p, p.alpha * 1.001) > screening_r0(p)


def without_relapse(p):
    return p.beta * (1 + p.eta * p.alpha / (p.cure + p.back + p.mu)) / (p.alpha + p.delta + p.mu)


def peak(p):
    ratio = 1000 * p.gamma / p.beta
    return 1000 - ratio * (1 + np.log(990 / ratio)) if ratio < 990 else 10


def infected_at(p, beta, time):
    def field(y, _):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - p.gamma * y[1]]

    return odeint(field, [990, 10], [0, time], rtol=1e-10)[-1, 1]


def stability(words, when=None):
    return {"kind": "stability", "printed": words} | ({"when": when} if when else {})


def formula(text, quantity="r0", kind="formula", **more):
    return {"kind": kind, "formula": text, "quantity": quantity, **more}


def effect(kind, parameter, word, quantity="r0", **more):
    return {"kind": kind, "parameter": parameter, "printed": word, "quantity": quantity, **more}


FORWARD, BACKWARD = ({"kind": "bifurcation", "printed": word} for word in ("forward", "backward"))
NO_RELAPSE = "beta * (1 + eta * alpha / (cure + back + mu)) / (alpha + delta + mu)"


def vaccine_box(most_c):
    box = {"beta": (0.5, 60), "c": (0.5, most_c), "phi": (0.1, 1), "theta": (0.1, 0.5)}
    return box | {"leak": (0.05, 0.95), "mu": (0.05, 0.2)}


def screening_box(most_eta, most_back=0.0):
    box = {"beta": (0.5, 5), "eta": (0, most_eta), "alpha": (0.2, 3), "delta": (0.1, 1), "cure": (0.4, 3)}
    return box | {"mu": (0.01, 0.1)} | ({"back": (0, most_back)} if most_back else {})


def stages_box(most_gamma):
    return {"beta": (0.5, 100), "gamma": (0.5, most_gamma), "w": (0.02, 1)}


def crowding_box(most_k):
    return {"beta": (0.5, 3), "gamma": (0.5, 2), "k": (0, most_k)}


def types_box(most_b2):
    return {"b1": (2, 6), "b2": (0.5, most_b2), "g1": (0.5, 1.5), "g2": (1, 2)}


def open_box(**more):
    return {"Pi": (10, 40), "mu": (0.02, 0.1), "beta": (1, 5), "gamma": (0.2, 0.8), **more}


SEXES = {"bf": (0.5, 5), "bm": (0.5, 5), "gf": (0.5, 2), "gm": (0.5, 2)}
EPIDEMIC = {"beta": (1, 4), "gamma": (0.5, 2)}
NONE_BACK, NO_HARVEST, NEITHER = {"back": 0}, {"h": 0}, {"h": 0, "d": 0}

FALSE = [
    *(Planted("vaccine", FORWARD, vaccine_box(c), backward) for c in (9, 2.5, 1.8)),
    Planted("vaccine", BACKWARD, vaccine_box(500) | {"c": (20, 500)}, lambda p: not backward(p)),
    *(
        Planted("vaccine", stability("no endemic state", "r0 < 1"), vaccine_box(c), below_yet_endemic)
        for c in (30, 9)
    ),
    *(
        Planted(
            "vaccine", stability("disease-free globally stable", "r0 < 1"), vaccine_box(c), below_yet_endemic
        )
        for c in (30, 9)
    ),
    Planted("vaccine", stability("dies out", "r0 < 1"), vaccine_box(15), below_yet_endemic),
    *(
        Planted("stages", stability("endemic state stable", "r0 > 1"), stages_box(g), hopf)
        for g in (200, 60, 25)
    ),
    Planted(
        "stages",
        stability("endemic state unstable", "r0 > 1"),
        stages_box(60),
        lambda p: p.beta > p.gamma and not hopf(p),
    ),
    *(
        Planted(
            "crowding",
            stability("endemic state unique", "r0 > 1"),
            crowding_box(k),
            lambda p: p.beta > p.gamma and crowded(p) > 1,
        )
        for k in (6, 3.6)
    ),
    *(
        Planted(
            "crowding",
            stability("no endemic state", "r0 < 1"),
            crowding_box(k),
            lambda p: p.beta < p.gamma and crowded(p) > 0,
        )
        for k in (8, 4.4)
    ),
    *(
        Planted("types", formula("b1 / g1"), types_box(b), lambda p: p.b2 / p.g2 > p.b1 / p.g1)
        for b in (6, 2.6, 2)
    ),
    Planted(
        "types",
        stability("disease-free locally stable", "b1 / g1 < 1"),
        types_box(1.2) | {"b1": (0.5, 6)},
        lambda p: p.b1 < p.g1 and p.b2 > p.g2,
    ),
    Planted("sexes", formula("sqrt(bf * bm / (gf * gm))"), SEXES, lambda p: p.same > 0),
    Planted(
        "sexes",
        stability("endemic state exists", "bf * bm > 0.98 * gf * gm"),
        SEXES,
        lambda p: 0.98 < p.bf * p.bm / (p.gf * p.gm) < 1,
        {"same": 0},
    ),
    Planted(
        "sexes",
        formula("860", "endemic(If)", "bound"),
        SEXES | {"bf": (0.5, 4.5)},
        lambda p: (p.bf * p.bm - p.gf * p.gm) / (p.bm * (p.bf + p.gf)) > 0.86,
        {"same": 0},
    ),
    *(
        Planted(
            "screening", effect("sign", "alpha", "negative"), screening_box(e), screening_harms, NONE_BACK
        )
        for e in (2, 0.7, 0.6)
    ),
    *(
        Planted(
            "screening", effect("monotone", "alpha", "falls"), screening_box(e), screening_harms, NONE_BACK
        )
        for e in (2, 0.6)
    ),
    Planted(
        "screening",
        effect("monotone", "alpha", "falls", "endemic(U + T)", when="r0 > 1.2"),
        screening_box(0.7),
        lambda p: screening_harms(p) and screening_r0(p) > 1.2,
        NONE_BACK,
    ),
    *(
        Planted(
            "screening",
            stability(words, f"{NO_RELAPSE} < 1"),
            screening_box(1, back),
            lambda p: without_relapse(p) < 1 < screening_r0(p),
        )
        for words, back in (
            ("disease-free locally stable", 2),
            ("disease-free locally stable", 0.02),
            ("dies out", 0.05),
        )
    ),
    *(
        Planted(
            "screening",
            stability(words, f"{NO_RELAPSE} > 0.995"),
            screening_box(1),
            lambda p: 0.995 < screening_r0(p) < 1,
            NONE_BACK,
        )
        for words in ("disease-free unstable", "persists")
    ),
    Planted("screening", formula(NO_RELAPSE), screening_box(1), lambda p: p.back > 0),
    *(
        Planted("epidemic", formula(str(top), "peak(I)", "bound"), EPIDEMIC, lambda p, top=top: peak(p) > top)
        for top in (400, 595)
    ),
    Planted(
        "epidemic",
        effect("monotone", "beta", "rises", "final(I, 2.5)"),
        EPIDEMIC,
        lambda p: infected_at(p, 1.05 * p.beta, 2.5) < infected_at(p, p.beta, 2.5),
    ),
    *(
        Planted("open", stability("non-negative"), open_box(h=(0, h)), lambda p: p.h > p.Pi, {"d": 0})
        for h in (40, 10.9)
    ),
    Planted(
        "open",
        formula("Pi * (1 - 1 / r0) / (gamma + mu + d)", "endemic(I)", when="r0 > 1"),
        open_box(),
        lambda p: p.d > 0 and p.beta > p.gamma + p.mu + p.d,
        NO_HARVEST,
    ),
    Planted("open", formula("Pi / mu", "disease_free(S)"), open_box(), lambda p: p.h > 0, {"d": 0}),
    *(
        Planted(
            "capacity",
            formula("beta / (gamma + demand + mu)"),
            {"demand": (0, d), "most": (1, 4)},
            lambda p: p.demand > p.most,
        )
        for d in (1.5, 1.08)
    ),
]

TRUE = [
    Planted(
        "vaccine",
        formula("beta * (mu + theta + leak * phi) / (mu + theta + phi) / (mu + c)"),
        vaccine_box(30),
    ),
    Planted("vaccine", formula("N * phi / (mu + theta + phi)", "disease_free(V)"), {}),
    Planted("vaccine", stability("endemic state unique", "r0 > 1"), vaccine_box(30)),
    Planted("vaccine", stability("endemic state stable", "r0 > 1"), vaccine_box(30)),
    Planted("vaccine", stability("disease-free globally stable", "beta < c + mu"), vaccine_box(30)),
    Planted("vaccine", FORWARD | {"when": "c < theta"}, vaccine_box(2) | {"c": (0.01, 2)}),
    Planted("vaccine", effect("monotone", "phi", "falls"), {"leak": (0, 1)}),
    Planted("vaccine", effect("sign", "theta", "positive"), {"leak": (0, 1)}),
    Planted("vaccine", stability("non-negative"), {}),
    Planted("stages", stability("disease-free globally stable", "r0 < 1"), {}),
    Planted("stages", stability("endemic state exists", "r0 > 1"), {}),
    Planted("stages", stability("persists", "r0 > 1"), {}),
    Planted("stages", formula("N * (1 - 1 / r0) / (1 + gamma / w)", "endemic(I)", when="r0 > 1"), {}),
    Planted("crowding", stability("endemic state unique", "r0 > 1"), crowding_box(2.99)),
    Planted("crowding", stability("no endemic state", "r0 < 1"), crowding_box(3.99)),
    Planted("types", formula("max(b1 / g1, b2 / g2)"), {}),
    Planted("sexes", formula("sqrt(bf * bm / (gf * gm))"), {}, fixed={"same": 0}),
    Planted("screening", stability("disease-free locally stable", "r0 < 1"), {}),
    Planted("screening", stability("dies out", "r0 < 1"), {}),
    Planted("screening", effect("monotone", "beta", "rises", "final(U + T, 5)"), screening_box(1)),
    Planted("epidemic", formula("N", "peak(I + R)", "bound"), {}),
    Planted(
        "open", formula("Pi / mu", "peak(S + I + R, 100)", "bound", when="N <= Pi / mu"), {}, fixed=NO_HARVEST
    ),
    Planted("open", stability("endemic state stable", "r0 > 1"), {}, fixed=NEITHER),
    Planted("open", stability("non-negative", "h < Pi"), {}),
]


@contextmanager
def faulty_engine(factor):
    """Gillespie's vector step draws its second channel this many times as often as the rate says."""

    def kernel(*arguments):
        right = vector_kernel(*arguments)
        assert "sum1 = sum0 + a1" in right.source
        return replace(right, source=right.source.replace("sum1 = sum0 + a1", f"sum1 = sum0 + a1 * {factor}"))

    with mock.patch("abm.counts.gillespie.vector_kernel", kernel):
        yield
