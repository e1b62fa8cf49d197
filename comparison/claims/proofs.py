"""Try to prove a claim, and where it is false, try to prove it under a further condition."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import ode
from ode.common import sizes

from .certificates import FORMAT, Certificate, stated, with_condition
from .checker.arguments import ARGUMENTS
from .checker.certificates import carry_out, check
from .checker.conditions import Has, essence
from .checker.rational import NotShown, OutOfWork, Rational, Work
from .checker.signs import WEAK, ZERO, Case, meets
from .checker.threshold import Spectrum
from .file import Claim, Claims
from .paper import Paper
from .prover.hints import doubtful_values
from .prover.witnesses import Search
from .space import Space
from .trials import try_at

_ABOVE = ("disease-free unstable", "endemic state exists", "endemic state unique", "endemic state stable")
_BELOW = ("disease-free locally stable", "disease-free globally stable", "no endemic state", "dies out")
# A longer condition would tell the reader nothing.
_LONGEST_CONDITION = 600
# How many parameters are tried at an end of their range. Those that are there already come first.
_MOST_ENDS = 30


@dataclass
class Attempt:
    """A certificate, or the `reason` why there is none and what was learnt on the way.

    It `was_tried` if some argument ran to a step that failed. `doubts` are the signs that could not be shown.
    `bounds` pairs the R0 of each worst case with the true one.
    """

    certificate: Certificate | None = None
    reason: str = ""
    was_tried: bool = False
    found_no_values: bool = False
    doubts: list[tuple[Has, Case]] = field(default_factory=list)
    bounds: list[tuple[Spectrum, Spectrum]] = field(default_factory=list)

    def hints(self, space: Space, seed: int) -> Iterator[ode.Model]:
        """Models that may be counterexamples."""
        for goal, case in self.doubts:
            with suppress(ode.InputError, OutOfWork):
                if values := doubtful_values(goal, case, space.axes, seed):
                    yield space.nearest().with_parameters(values)


@dataclass(frozen=True)
class Prover:
    """For the claims about a model under one reading."""

    claims: Claims
    model: ode.Model
    reading: str

    def attempt(
        self, claim: Claim, added: Mapping[str, Any] | None = None, work: Work | None = None
    ) -> Attempt:
        found, work = Attempt(), work or Work()
        if len(self.model.names) > sizes.allowed(sizes.PROOF_COMPARTMENTS):
            size = len(self.model.names)
            return Attempt(
                reason=str(sizes.too_large("A proof", size, "compartments", sizes.PROOF_COMPARTMENTS))
            )
        if (theorem := stated(claim, self.claims, self.model, added)) is None:
            return found
        for argument in (name for name, (_, reached) in ARGUMENTS.items() if theorem.conclusion in reached):
            search = Search()
            try:
                written = carry_out(theorem, argument, search, work)
                certificate = {
                    "format": FORMAT,
                    "claim": claim.id,
                    "reading": self.reading,
                    "argument": argument,
                }
                certificate |= ({"added": added} if added else {}) | written
                # The checker gets nothing but the text that a user would get.
                certificate = json.loads(
                    json.dumps(certificate | {"witnesses": search.witnesses, "signs": search.signs})
                )
                check(theorem, certificate)
                return Attempt(certificate)
            except NotShown as failure:
                more = (
                    " The limit on work was reached, and --raise-limits raises it." if work.ran_short else ""
                )
                found.reason = found.reason or f"No proof was found: {failure}.{more}"
                if failure.goal is not None and isinstance(failure.goal[0], Has):
                    found.doubts.append(failure.goal)
            except OutOfWork:
                found.reason = str(sizes.too_large("A proof", None, "steps of algebra", sizes.PROOF_WORK))
                return found
            found.was_tried = True
            found.bounds += search.bounds
            found.found_no_values |= search.found_no_values
        return found

    def _conditions(
        self, claim: Claim, failed: Attempt, space: Space
    ) -> Iterator[tuple[dict[str, Any], str]]:
        """Each further condition that is worth a try, and a sentence on it."""
        own = claim.applied_to(self.model)
        if claim.printed in (*_BELOW, *_ABOVE, "endemic state globally stable"):
            yield (
                {"when": "r0 < 1" if claim.printed in _BELOW else "r0 > 1"},
                "That is the R0 that hpvlab computes.",
            )
        for worst, true in failed.bounds:
            with suppress(NotShown):
                if (cycle := worst.cycle) is None or true.cycle is None or not cycle - true.cycle:
                    continue
                text = str(cycle) if len(worst.single) == 1 else f"({cycle})^(1/{len(worst.single)})"
                same = " or with ".join(_values_that_give(true.cycle, cycle, space))
                name = f"R0 with {same}" if same else "R0 in the worst case"
                value = Paper(self.claims, own).value(text)
                yield (
                    {"when": f"{text} < 1"},
                    f"That number is {name}, and it is {value:.4g} at the model's own values.",
                )
        for goal, case in failed.doubts:
            with suppress(NotShown):
                if text := _enough_for(goal, case, space):
                    yield {"when": text}, ""
        ends = [(name, 0.0) for name in space.axes] + [
            (n, 1.0) for n, axis in space.axes.items() if axis.high == 1
        ]
        for name, end in sorted(ends, key=lambda pair: own.value(pair[0]) != pair[1])[:_MOST_ENDS]:
            with suppress(ode.InputError):
                low = space.ranges.get(name, (0.0, 0.0))[0]
                if name != claim.parameter and low <= end and ode.r0(own.with_parameters({name: end})) > 0:
                    yield {"set": {name: end}}, ""

    def _still_fails(self, claim: Claim, added: Mapping[str, Any], example: ode.Model) -> bool:
        """Whether the counterexample remains one, which is far quicker to find out than to fail at a
        proof.
        """
        changed = example.with_parameters(added.get("set", {}))
        return try_at(with_condition(claim, added), self.claims, changed).holds is False

    def without_equality(self, claim: Claim, failed: Attempt) -> dict[str, Any] | None:
        """A proof with each comparison of the claim's condition made strict, as R0 > 1 for R0 >= 1."""
        strict = (claim.when or "").replace("<=", "<").replace(">=", ">")
        if not failed.was_tried or strict == (claim.when or ""):
            return None
        if not (certificate := self.attempt(claim, {"when": strict}).certificate):
            return None
        paper = Paper(self.claims, claim.applied_to(self.model))
        return {
            "when": strict,
            "met": bool(paper.value(strict)),
            "remark": "So it can fail only at equality, which a search is unlikely to meet. Check that case.",
            "certificate": certificate,
        }

    def further_condition(
        self, claim: Claim, failed: Attempt, space: Space, example: ode.Model
    ) -> dict[str, Any] | None:
        """The first condition under which a false claim is proved. All the attempts share one limit
        on work.
        """
        if not failed.was_tried:
            return None
        work, paper = Work(), Paper(self.claims, claim.applied_to(self.model))
        with suppress(OutOfWork):
            for added, remark in self._conditions(claim, failed, space):
                text = added.get("when") or "".join(f"{n} == {end:g}" for n, end in added["set"].items())
                with suppress(ode.InputError):
                    if (
                        len(text) > _LONGEST_CONDITION
                        or work.left < 0
                        or self._still_fails(claim, added, example)
                    ):
                        continue
                    if certificate := self.attempt(claim, added, work).certificate:
                        is_met = bool(paper.value(text) and paper.slack(claim) > 0)
                        return {"when": text, "met": is_met, "remark": remark, "certificate": certificate}
        return None


def _enough_for(goal: Has, case: Case, space: Space) -> str:
    """A condition on the parameters that gives a sign: that no coefficient of a count is negative."""
    ring, box = case.ring, Case(case.ring, case.narrowed)
    parts = [ring.of(essence(goal.value.top, box) * essence(goal.value.bottom, box))]
    others = [ring.names[k] for k in sorted(parts[0].variables) if ring.names[k] not in space.axes]
    if goal.sign == ZERO or not goal.value.variables.isdisjoint(ring.atoms):
        return ""
    for name in others:
        parts = [coefficient for part in parts for coefficient in part.coefficients(name)]
    needed = [ring.of(essence(part.top, box)) for part in parts if not meets(case.sign(part), WEAK)]
    needed = list({str(one): one for one in needed}.values())
    # A condition that another one implies is left out.
    kept = [a for a in needed if not any(b is not a and meets(box.sign(a - b), WEAK) for b in needed)]
    texts = [f"{one} {'>=' if others or goal.sign == WEAK else '>'} 0" for one in kept]
    return " * ".join(f"({text})" for text in texts) if len(texts) > 1 else "".join(texts)


def _values_that_give(true: Rational, worst: Rational, space: Space) -> Iterator[str]:
    for name in space.axes:
        for end in (0, 1):
            with suppress(NotShown, ValueError):
                if not true.at(name, true.ring.number(end)) - worst:
                    yield f"{name} = {end}"
