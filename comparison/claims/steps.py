"""The steps of a proof, `inequality` and `lyapunov`, tried on many states at one set of parameter values."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import ode
from ode.analysis import Search, Steady, quantity
from ode.common import Array
from ode.model import (
    COMPARISONS,
    TOTAL,
    Call,
    Expr,
    calls_in,
    folding,
    names_in,
    refuse_cohorts,
    refuse_types,
)
from ode.model import evaluate as evaluated

from .file import Claim, Claims
from .properties import Outcome
from .state_expressions import DISEASE_FREE, ENDEMIC
from .theorem import ELASTICITY, NUMERICAL, R0, R0_PART, R0_PREVALENCE, START, step_terms

# A comparison fails if it is out by this share of the terms that make it up, which rounding cannot explain.
TOLERANCE = 1e-8
# A state that fails by this share needs no improvement.
_CLEAR = -0.01
# The states that are tried at first, and the spreads of the rounds that then close in on the worst one.
_STATES, _SPREADS = 600, (1.0, 0.3, 0.05)


class Worst(NamedTuple):
    """The state at which a step comes nearest to failing. `margin` is below `-TOLERANCE` if it fails."""

    margin: float
    state: Array


class _NoEquilibrium(Exception):
    """The step speaks of an endemic state, and there is none."""


@lru_cache(maxsize=16)
def _draws(size: int) -> tuple[Array, Array, Array]:
    """Shares of the population, from even to extreme and with some left empty; sizes; and normal deviates."""
    generator = np.random.default_rng(0)
    noise = generator.standard_normal((_STATES, size))
    shares = np.exp(noise * generator.choice([0.5, 1.5, 5.0], (_STATES, 1)))
    shares *= generator.random((_STATES, size)) > generator.choice([0, 0, 0.5], (_STATES, 1))
    shares = np.vstack([np.eye(size), shares[shares.any(axis=1)]])
    sizes = np.exp(generator.standard_normal(len(shares)) * generator.choice([0, 0.3, 2, 6], len(shares)))
    return shares / shares.sum(axis=1, keepdims=True), sizes[:, None], noise[: _STATES // 2]


def _size_of_terms(expr: Expr) -> Expr:
    """The expression with every term made positive: the scale of its rounding error."""

    def join(call: Call, sizes: list[Expr]) -> Expr:
        if call.op in ("+", "-", "*"):
            return Call("*" if call.op == "*" else "+", tuple(sizes))
        if call.op == "/":
            return Call("/", (sizes[0], Call("abs", call.args[1:])))
        if call.op == "log":
            return Call("+", (Call("abs", (call,)), 1.0))
        return sizes[0] if call.op == "neg" else Call("abs", (call,))

    return folding(lambda leaf: Call("abs", (leaf,)), join)(expr)


class _Values(dict[str, Any]):
    """The parameters, and each computed quantity when it is first asked for."""

    def __init__(self, model: ode.Model) -> None:
        super().__init__(model.values | {START: model.initial.sum()})
        self.model = model

    @cached_property
    def steady(self) -> Steady:
        return Steady(self.model)

    @cached_property
    def endemic(self) -> Array:
        found = Search(self.model, starts=4)
        if not found.states:
            raise _NoEquilibrium
        return min(found.states, key=lambda state: found.steady.eigenvalues(state).real.max())

    def equilibrium(self, mark: str) -> Array:
        return self.endemic if mark == ENDEMIC else self.steady.disease_free

    def __missing__(self, name: str) -> float:
        mark, space, subject = name.partition(" ")
        if mark + space in (ENDEMIC, DISEASE_FREE):
            return float(self.equilibrium(mark + space)[self.model.names.index(subject)])
        texts = {R0: "r0", R0_PREVALENCE: "r0_prevalence", NUMERICAL: subject}
        texts |= {R0_PART: f"r0_part({subject})", ELASTICITY: f"elasticity({subject})"}
        if mark + space not in texts:
            raise ode.InputError("a rate changes in time, so the step is not about the state alone.")
        return quantity(texts[mark + space])(self.model)


class Step:
    """`checks` are the comparisons that must hold in the region, each with the words for its two sides."""

    def __init__(self, claim: Claim, claims: Claims, model: ode.Model) -> None:
        refuse_cohorts(model, "A step of a proof")
        refuse_types(model, "A step of a proof")
        self.claim, self.terms = claim, step_terms(claim, claims, model)
        if claim.kind == "inequality":
            self.checks = {self.terms["holds"]: "the left side is {:.6g} and the right side is {:.6g}"}
        else:
            least = Call(">=", (self.terms["function"], self.terms["lowest"]))
            self.checks = {
                Call("<=", (self.terms["change"], 0.0)): "the function rises, at the rate {:.6g}",
                least: "the function is {:.6g}, which is below its value of {:.6g} at the equilibrium",
            }
        self._sizes = lru_cache(maxsize=None)(_size_of_terms)

    def _margins(self, condition: Expr, values: dict[str, Any]) -> Array:
        """How far each state is from failing, from -1 to 1. It is NaN where a side is not defined."""
        assert isinstance(condition, Call)
        if condition.op not in COMPARISONS:
            parts = (self._margins(arg, values) for arg in condition.args)
            return (np.maximum if condition.op == "max" else np.minimum)(*parts)
        left, right = (evaluated(side, values) + 0 * values[TOTAL] for side in condition.args)
        size = sum(evaluated(self._sizes(side), values) for side in condition.args)
        gap = np.where(np.isfinite(left - right), (left - right) / np.maximum(size, 1e-300), np.nan)
        gap = {"<": -gap, "<=": -gap, "==": -np.abs(gap), "!=": np.abs(gap)}.get(condition.op, gap)
        # Where every term is 0 there is no rounding, and a strict comparison fails.
        return np.where((size == 0) & (condition.op in ("<", ">", "!=")), -1e-3, gap)

    def _at(self, states: Array, known: _Values) -> dict[str, Any]:
        counts = dict(zip(known.model.names, states.T)) | {TOTAL: states.sum(axis=-1)}
        for name in set().union(*map(names_in, [self.terms["region"], *self.checks])) - counts.keys():
            known[name] = known[name]
        return known | counts

    def _totals(self, known: _Values) -> Array:
        """Masks of the compartments whose sum the states must share with the model's start."""
        if not self.terms["totals"] or len(known.steady.blocks):
            return np.zeros((0, len(known.model.names)), bool)
        laws = known.steady.space.totals(~known.steady.sinks)
        if not np.allclose(laws, laws > 0.5):
            raise ode.InputError("the model conserves something other than a sum of compartments.")
        return laws > 0.5

    def _onto_edges(self, states: Array, known: _Values) -> Array:
        """The states, and copies that are moved to each edge of the region: as a whole, or in one count."""
        found, size = [states], states.shape[1]
        one = np.eye(size)[np.arange(len(states)) % size] > 0
        for edge in calls_in([self.terms["region"]]):
            if edge.op in COMPARISONS and names_in(edge):
                for moved in (True, one):
                    here, there = (
                        evaluated(Call("-", edge.args), self._at(states * np.where(moved, k, 1), known))
                        for k in (1, 2)
                    )
                    factors = np.broadcast_to(1 + here / (here - there), len(states))[:, None]
                    found.append(states * np.where(moved, factors, 1))
        return np.vstack(found)

    def _in_region(self, states: Array, known: _Values) -> Array:
        values, region = self._at(states, known), self.terms["region"]
        inside = evaluated(region, values) + 0 * values[TOTAL] > 0
        if any(call.op == "==" for call in calls_in([region])):
            inside |= self._margins(region, values) > -1e-14
        return inside & (states >= 0).all(axis=1) & np.isfinite(states).all(axis=1)

    def _judged(self, states: Array, known: _Values) -> Array:
        values = self._at(states, known)
        margins = np.min([self._margins(check, values) for check in self.checks], axis=0)
        return np.where(self._in_region(states, known) & np.isfinite(margins), margins, np.inf)

    def _lowest(self, states: Array, known: _Values, totals: Array, size: float) -> Worst:
        def conserving(states: Array) -> Array:
            for members in totals:
                sums = (states @ members)[:, None]
                states = np.where(members, states * (known.model.initial @ members) / sums, states)
            return states

        states = conserving(self._onto_edges(conserving(states), known))
        margins = self._judged(states, known)
        best = margins.argmin()
        if margins[best] < -TOLERANCE:
            # Of the states that fail clearly, take the one whose counts are nearest to the model's size.
            oddness = np.abs(np.log(np.where(states > 0, states / size, 0.01))).sum(axis=1)
            best = np.where(margins <= max(margins[best] / 2, _CLEAR), oddness, np.inf).argmin()
        return Worst(float(margins[best]), states[best])

    def _worst(self, known: _Values) -> Worst:
        model = known.model
        shares, sizes, noise = _draws(len(model.names))
        centres = [model.initial]
        if "equilibrium" in self.terms:
            centres.append(known.equilibrium(str(self.terms["equilibrium"])))
        size, totals = centres[-1].sum() or 1.0, self._totals(known)
        spreads = np.geomspace(1e-3, 3, len(noise))[:, None]
        near = [
            (centre + size * spreads * 1e-2 * (centre == 0)) * np.exp(noise * spreads) for centre in centres
        ]
        worst = self._lowest(np.vstack([shares * sizes * size, *near]), known, totals, size)
        for spread in _SPREADS if _CLEAR < worst.margin < np.inf else ():
            closer = self._lowest(worst.state * np.exp(noise[:100] * spread), known, totals, size)
            worst = min(worst, closer, key=lambda one: one.margin)
        return worst

    @np.errstate(all="ignore")
    def margin(self, model: ode.Model) -> float:
        """Infinite where the step says nothing: without an equilibrium, or with no state in the region."""
        try:
            return self._worst(_Values(model)).margin
        except _NoEquilibrium:
            return np.inf

    def _short(self, state: Array, known: _Values) -> Array:
        """With as few digits as will do."""
        for digits in (1, 2, 3, 4, 6, 10):
            short = np.array([float(f"{count:.{digits}g}") for count in state])
            for members in self._totals(known):
                short[(short * members).argmax()] += (known.model.initial - short) @ members
            if self._judged(short[None], known)[0] < min(
                -TOLERANCE, self._judged(state[None], known)[0] / 10
            ):
                return short
        return state

    @np.errstate(all="ignore")
    def outcome(self, model: ode.Model) -> Outcome:
        known = _Values(model)
        try:
            worst = self._worst(known)
        except _NoEquilibrium:
            return Outcome(None, None, "There is no endemic state at these values.")
        if worst.margin == np.inf:
            return Outcome(None, None, "No state was found in the region.")
        if worst.margin >= -TOLERANCE:
            return Outcome(True, "holds at all states tried")
        state = self._short(worst.state, known)
        values = self._at(state, known)
        check = min(self.checks, key=lambda check: float(self._margins(check, values)))
        comparisons = [call for call in calls_in([check]) if call.op in COMPARISONS and _is_part(call, check)]
        failed = min(comparisons, key=lambda call: float(self._margins(call, values)))
        # Adding 0 turns -0 into 0.
        words = self.checks[check].format(*(float(evaluated(side, values)) + 0.0 for side in failed.args))
        counts = dict(zip(model.names, state.tolist()))
        where = ", ".join(f"{name} = {count:.10g}" for name, count in counts.items())
        return Outcome(False, "fails at a state", f"At {where}, {words}.", state=counts)


def _is_part(comparison: Call, condition: Expr) -> bool:
    """Whether a condition joins this comparison, which then is not a switch inside one of its sides."""
    if comparison is condition:
        return True
    assert isinstance(condition, Call)
    return condition.op not in COMPARISONS and any(_is_part(comparison, arg) for arg in condition.args)
