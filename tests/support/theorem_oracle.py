"""Confirms that a claim of `theorems.py` fails at some values, with NumPy and SciPy and no code of
hpvlab's.
"""

import re

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import fsolve
from theorems import TEXTBOOK

_FUNCTIONS = {"sqrt": np.sqrt, "log": np.log, "max": max, "__builtins__": {}}
# A complex step of this size gives a derivative to rounding.
_STEP = 1e-30


class Equations:
    """One textbook model at some values. `force` multiplies every infection."""

    def __init__(self, name, values, force=1.0):
        counts, own, infected, self.transitions = TEXTBOOK[name]
        self.name, self.names, self.values, self.force = name, list(counts), own | values, force
        self.start = np.array(list(counts.values()), float)
        self.infected = np.isin(self.names, infected)
        self.rates = [compile(rate, "rate", "eval") for *_, rate in self.transitions]

    def field(self, x, _=None, only_new=False):
        known = _FUNCTIONS | self.values | dict(zip(self.names, x)) | {"N": x.sum()}
        change = np.zeros(len(x), x.dtype)
        for (label, sources, target, _), rate in zip(self.transitions, self.rates):
            is_new = label.startswith("infection")
            for source in (
                (sources if isinstance(sources, list) else [sources]) if is_new or not only_new else ()
            ):
                flow = eval(rate, known) * (known[source] if source else 1) * (self.force if is_new else 1)
                if source:
                    change[self.names.index(source)] -= flow
                if target:
                    change[self.names.index(target)] += flow
        return change

    def jacobian(self, x, only_new=False):
        return np.array(
            [self.field(x + 1j * _STEP * e, only_new=only_new).imag / _STEP for e in np.eye(len(x))]
        ).T

    def end(self, start):
        return odeint(self.field, start, [0, 1e3, 1e5, 1e7], rtol=1e-11, atol=1e-13, mxstep=10**6)[-1]

    def _infections(self):
        for label, source, target, _ in self.transitions:
            if label.startswith("infection"):
                yield self.names.index(source), self.names.index(target)

    def disease_free(self):
        start = self.start.copy()
        for source, target in self._infections():
            start[source], start[target] = start[source] + start[target], 0
        return Equations(self.name, self.values, 0.0).end(start * ~self.infected) * ~self.infected

    def r0(self):
        block, rest = np.ix_(self.infected, self.infected), self.disease_free()
        new = self.jacobian(rest, True)[block]
        return np.abs(np.linalg.eigvals(new @ np.linalg.inv(new - self.jacobian(rest)[block]))).max()

    def endemic(self):
        """Where a population ends that starts nearly all infected. None if infection dies out."""
        start = self.disease_free()
        for source, target in self._infections():
            start[target], start[source] = start[target] + 0.9 * start[source], 0.1 * start[source]
        end = self.end(start)
        return end if end[self.infected].sum() > 1e-7 * end.sum() else None

    def is_backward(self):
        """Whether an equilibrium with very few infected needs less transmission than the threshold."""
        rest, threshold = self.disease_free(), 1 / self.r0()
        few = 1e-5 * rest.sum()
        samples = np.random.default_rng(0).uniform(1, 9, (30, len(rest)))
        _, sizes, rows = np.linalg.svd([self.field(x) for x in samples])
        laws = rows[sizes < 1e-11 * sizes[0]]

        def residual(z):
            x = z[:-1]
            change = Equations(self.name, self.values, z[-1] * threshold).field(x) + laws.T @ laws @ (
                x - rest
            )
            return [*change / few, x[self.infected].sum() / few - 1]

        guess = rest + few * self.infected / self.infected.sum()
        return fsolve(residual, [*guess, 1.0], xtol=1e-12, full_output=True)[0][-1] < 1

    def value(self, text, x=None):
        """An expression of a claim, at a state or else at the start."""
        x = self.start if x is None else x
        text = re.sub(r"\b(d|endemic)\((\w+)\)", r"\1_\2", text).replace("^", "**")
        known = _FUNCTIONS | self.values | dict(zip(self.names, x)) | {"N": x.sum()}
        if "r0" in text:
            known["r0"] = self.r0()
        for mark, values in (("d_", lambda: self.field(x)), ("endemic_", self.endemic)):
            if mark in text:
                known |= {mark + name: value for name, value in zip(self.names, values())}
        return eval(text, known)


def _step_fails(claim, model, x):
    if not model.value(claim.get("region", "1"), x):
        return False
    if claim["kind"] == "inequality":
        return not model.value(claim["holds"], x)
    lowest = model.endemic() if claim["equilibrium"] == "endemic" else model.disease_free()
    rise = model.value(claim["function"], x + 1j * _STEP * model.field(x)).imag / _STEP
    return rise > 0 or model.value(claim["function"], x) < model.value(claim["function"], lowest)


def _stability_fails(word, model, x):
    if word == "non-negative":
        return (model.field(np.maximum(x, 1e-100))[x == 0] < 0).any()
    if word in ("disease-free locally stable", "disease-free unstable"):
        return (model.r0() > 1) == word.endswith(" stable")
    if word == "disease-free globally stable" and model.r0() > 1:
        return True
    endemic = model.endemic()
    if word in ("disease-free globally stable", "no endemic state"):
        return endemic is not None
    if word == "endemic state unstable":
        return endemic is not None
    # Beside two stable states there is a third equilibrium.
    return endemic is None or (word != "endemic state exists" and model.r0() < 1)


def fails_at(pair, values, state=None):
    """Whether the false claim of a pair covers these values, and fails there."""
    claim = pair.claim(False)
    model, kind = Equations(pair.model, claim.get("set", {}) | values), claim["kind"]
    x = np.array([float((state or {}).get(name, 0)) for name in model.names])
    inside = all(low <= model.values[name] <= high for name, (low, high) in claim.get("ranges", {}).items())
    if not inside or not model.value(claim.get("when", "1")):
        return False
    if kind in ("inequality", "lyapunov"):
        return bool(_step_fails(claim, model, x))
    if kind == "stability":
        return bool(_stability_fails(claim["printed"], model, x))
    if kind == "bifurcation":
        return model.is_backward() != (claim["printed"] == "backward")
    if kind in ("sign", "monotone"):
        name = claim["parameter"]
        low, high = (
            Equations(pair.model, model.values | {name: model.values[name] * f}).r0() for f in (0.999, 1.001)
        )
        return bool((high / low - 1) * (1 if claim["printed"] in ("positive", "rises") else -1) < 1e-10)
    if kind == "bound":
        sizes = odeint(model.field, model.start, np.linspace(0, 50, 501), rtol=1e-10).sum(axis=1)
        return bool(sizes.max() > model.value(claim["formula"]))
    return not np.isclose(model.value(claim.get("quantity", "r0")), model.value(claim["formula"]), rtol=1e-6)
