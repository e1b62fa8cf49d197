"""Stays in the infected compartments that are not exponential, and are as long on average as they were.

The moves out of a compartment, at the total rate g, become one wait with branches. Deaths, and whatever else
befalls several compartments alike, go on competing with it at the total rate h. The mean stay and the share
of people who take each way out stay as they were if the wait ends first with the chance g / (g + h). That is
its Laplace transform at h, so the wait's mean is found from the transform of its law.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import product

import numpy as np

from ..common import InputError, limits, listed, note
from ..dynamics import system_of, vector
from ..model import (
    TIME,
    Channel,
    Expr,
    Model,
    Transition,
    add,
    evaluate,
    levels_of,
    names_in,
    nested,
    parse,
    qualified,
    render,
    series_of,
    settings_of,
    structure_of,
    sum_of,
    whole_name,
)
from .rewriting import (
    Document,
    DoesNotApply,
    document_of,
    fresh_name,
    kinds_of,
    non_negative,
    rebuilt,
    renamed_event,
    tallies_in,
)

# Below this ratio of h to g, rounding would cost the formula for the mean more than the ratio changes it.
_LEAST_RATIO = 1e-7
# A rate that would be 0 is this, so that the wait has a mean.
_LEAST_RATE = 1e-10
# Each step of the iteration for a mixture of Erlang laws makes the formula deeper.
_MOST_STEPS = 11


def _lengthening(cv: float, z: str) -> str:
    """The wait's mean times g, as a formula in z = h / g. `waits.py` of the model has the laws."""
    v = cv**2
    if v >= 1:
        b = f"(2 - {2 * v - 1!r} * {z})"
        return f"4 / ({b} + sqrt({b}^2 + {8 * v!r} * {z}))"
    k = max(2, math.ceil(1 / v - 1e-9))
    skip = min(1, max(0, (k * v - math.sqrt(max(0, k * (1 + v) - k**2 * v))) / (1 + v)))
    # With y = h over the rate of one stage, (1 + y)^k = (1 + z) (1 + skip y).
    if skip < 1e-9:
        return f"{k} * ((1 + {z})^(1 / {k}) - 1) / {z}"
    if k == 2:
        b = f"(2 - {skip!r} * (1 + {z}))"
        return f"{2 * (k - skip)!r} / ({b} + sqrt({b}^2 + 4 * {z}))"
    root = f"(1 + {z})^{1 / (k - skip)!r}"
    for _ in range(min(_MOST_STEPS, math.ceil(math.log(1e-8) / math.log(skip / k)))):
        root = f"((1 + {z}) * ({1 - skip!r} + {skip!r} * {root}))^(1 / {k})"
    return f"{k - skip!r} * ({root} - 1) / {z}"


class _Stay:
    """The ways out of one compartment. `ways[transition, target][cell]` and `competing[cell]` are rates."""

    def __init__(self, model: Model, kind: str) -> None:
        self.model, self.kind, system = model, kind, system_of(model)
        self.transitions = {t.name: t for t in model.transitions}
        self.ways: dict[tuple[str, str], dict[int, Expr]] = defaultdict(dict)
        terms: dict[tuple[tuple[str, str] | None, int], list[Expr]] = defaultdict(list)
        # The cohorts of a band share their rates, so the first entry of each cell stands for it.
        firsts = {
            model.names[k].partition("#")[0]: k for k in np.flatnonzero(model.select(kind))[::-1].tolist()
        }
        self.cells, self.obstacle = sorted(firsts.values()), ""
        cells, moving = set(self.cells), {TIME, *series_of(model, "linear")}
        for channel, reads_state in zip(system.channels, system.reads_state):
            transition = self.transitions.get(channel.group)
            if channel.general and cells & channel.needs.keys():
                self.obstacle = "a general reaction takes from it"
            # With independent types, a death from one type also takes people from the others' compartments.
            if channel.source not in cells or transition is None or (channel.follows and reads_state):
                continue
            if transition.wait and transition.wait.stages > 1:
                self.obstacle = "it has a wait already"
            elif channel.internal:
                continue
            elif reads_state or names_in(channel.written) & moving:
                self.obstacle = "a rate out of it depends on the counts or on the time"
            assert channel.source is not None
            terms[self._way(channel, transition), channel.source].append(channel.written)
        self.competing = {cell: sum_of(terms.pop((None, cell), [])) for cell in self.cells}
        for (way, cell), rates in terms.items():
            assert way
            self.ways[way][cell] = sum_of(rates)
        if not (self.obstacle or self.ways):
            self.obstacle = "people leave it only by death, or as they leave other compartments"
        if not self.obstacle:
            self._keep_moving()
        self.totals = self._totals()

    def _way(self, channel: Channel, transition: Transition) -> tuple[str, str] | None:
        """The transition and the text of its target. It is None for one that competes with the wait."""
        stays_here = self.kind in (qualified(target).name for target in transition.targets)
        if channel.target is None or len(set(map(whole_name, transition.sources))) > 1 or stays_here:
            return None
        assert channel.source is not None
        before, after = (levels_of(self.model, self.model.names[k]) for k in (channel.source, channel.target))
        changed = [f"{axis}={level}" for axis, level in after.items() if before.get(axis) != level]
        target = whole_name(self.model.names[channel.target])
        return transition.name, f"{target}[{','.join(changed)}]" if changed else target

    def _keep_moving(self) -> None:
        """A wait needs a finite mean, also in a scenario or a placebo that turns its moves off."""
        model, settings = self.model, settings_of(self.model)
        for scenario in model.scenarios.values():
            off = scenario.placebo.set if scenario.placebo else {}
            settings += [
                model.with_parameters(one).values for one in (scenario.set, scenario.set | off) if one
            ]
        totals = set(self._totals().values()) - {0.0}
        if any(evaluate(total, values) == 0 for total in totals for values in settings):
            for way in self.ways.values():
                way |= {cell: add(rate, _LEAST_RATE) for cell, rate in way.items()}

    def _totals(self) -> dict[int, Expr]:
        return {cell: sum_of([way.get(cell, 0.0) for way in self.ways.values()]) for cell in self.cells}

    def _parameter(self, document: Document, wanted: str, formulas: dict[int, str], text: str) -> str:
        """A parameter by those strata along which the formulas differ."""
        layout, name = structure_of(self.model), fresh_name(document, wanted)
        levels = {cell: levels_of(self.model, self.model.names[cell]) for cell in formulas}
        axes = list(next(iter(levels.values())))

        def table(by: list[str]) -> dict[tuple[str, ...], str] | None:
            found = {tuple(levels[cell][axis] for axis in by): formulas[cell] for cell in formulas}
            fits = all(found[tuple(levels[cell][axis] for axis in by)] == formulas[cell] for cell in formulas)
            return found if fits else None

        for axis in list(axes):
            if table([other for other in axes if other != axis]) is not None:
                axes.remove(axis)
        known, every = table(axes) or {}, [layout.axes[axis].levels for axis in axes] if layout else []
        values = [known.get(key, next(iter(known.values()))) for key in product(*every)]
        document["parameters"][name] = {"value": nested(values, list(map(len, every))), "label": text}
        document["parameters"][name] |= {"by": axes} if axes else {}
        return name

    def _mean(self, document: Document, cv: float, leaving: list[int]) -> tuple[str, str]:
        """The names of the parameters for g and for the wait's mean."""
        kind = self.kind
        totals = {cell: render(self.totals[cell]) for cell in leaving}
        rate = self._parameter(document, f"onward_{kind}", totals, f"Rate of moving on from {kind}")
        formula = f"1 / {rate}"
        if any(self.competing[cell] != 0 for cell in leaving):
            ratios = {
                cell: (
                    f"max({render(self.competing[cell], 2)} / {render(self.totals[cell], 3)}, {_LEAST_RATIO})"
                )
                for cell in leaving
            }
            ratio = self._parameter(
                document, f"rivals_{kind}", ratios, f"Ratio of the other exits from {kind}"
            )
            formula = f"{_lengthening(cv, ratio)} / {rate}"
        used = [document["parameters"][one] for one in sorted(names_in(parse(formula)))]
        by = dict.fromkeys(axis for table in used for axis in table.get("by", ()))
        name = fresh_name(document, f"wait_{kind}")
        document["parameters"][name] = {"value": formula, "label": f"Mean wait in {kind}"}
        document["parameters"][name] |= {"by": list(by)} if by else {}
        return rate, name

    def rewrite(self, document: Document, cv: float) -> None:
        leaving = [cell for cell in self.cells if self.totals[cell] != 0]
        rate, mean = self._mean(document, cv, leaving)
        olds = list(dict.fromkeys(old for old, _ in self.ways))
        name = olds[0] if len(olds) == 1 else fresh_name(document, f"leaving_{self.kind}")
        parts: dict[tuple[str, str], str] = {}
        for (old, target), rates in self.ways.items():
            formulas = {cell: render(rates.get(cell, 0.0)) for cell in leaving}
            text = f"Rate from {self.kind} to {whole_name(target)} by {old}"
            is_plain = len(set(formulas.values())) == 1
            parts[old, target] = (
                render(rates[leaving[0]], 2)
                if is_plain
                else self._parameter(document, f"rate_{old}", formulas, text)
            )
        targets: dict[str, list[str]] = defaultdict(list)
        for (_, target), part in parts.items():
            targets[target].append(part)
        cells = [self.model.names[cell].partition("#")[0] for cell in leaving]
        table = {
            "name": name,
            "from": [self.kind] if len(leaving) == len(self.cells) else cells,
            "to": {target: f"({' + '.join(some)}) / {rate}" for target, some in targets.items()},
            "wait": {"mean": mean, "sd": f"{cv!r} * {mean}"},
        }
        if len(targets) == 1 and not self.transitions[olds[0]].branches:
            table["to"] = next(iter(targets))
        place = min(k for k, other in enumerate(document["transitions"]) if other["name"] in olds)
        document["transitions"] = [other for other in document["transitions"] if other["name"] not in olds]
        document["transitions"].insert(place, table)
        if len(olds) > 1:
            self._count_as_before(document, name, parts, isinstance(table["to"], dict))

    def _count_as_before(
        self, document: Document, name: str, parts: dict[tuple[str, str], str], has_branches: bool
    ) -> None:
        """Outcomes count the wait's branches, and each transition that it replaces becomes an outcome."""
        events: dict[str, dict[str, str]] = defaultdict(dict)
        for old, target in parts:
            kind = whole_name(target)
            into = {way: part for way, part in parts.items() if whole_name(way[1]) == kind}
            own = [part for way, part in into.items() if way[0] == old]
            share = f"({' + '.join(own)}) / ({' + '.join(into.values())})" if len(own) < len(into) else "1"
            events[old][f"{name}>{kind}" if has_branches else name] = share
        for tally in tallies_in(document):
            for key, (old, shares) in product(list(tally), events.items()):
                if (rest := renamed_event(key, old, "")) is None:
                    continue
                weight, (branch, bracket, selection) = tally.pop(key), rest.partition("[")
                for event, share in shares.items():
                    if not branch.startswith(">") or event.endswith(branch) or not has_branches:
                        event += bracket + selection
                        term = weight if share == "1" else f"({weight}) * {share}"
                        tally[event] = f"{tally[event]} + {term}" if event in tally else term
        for old, shares in events.items():
            document.setdefault("outcomes", {}).setdefault(old, dict(shares))
            if old in document.get("accepted", {}):
                document["accepted"][name] = document["accepted"].pop(old)


def _exits(model: Model, cells: list[str]) -> dict[tuple[str, str], float]:
    """For somebody who enters each cell, and keeps her levels: her mean stay, and the chance of each end."""
    system, found = system_of(model), defaultdict[tuple[str, str], float](float)
    cell_of, leaving = [name.partition("#")[0] for name in model.names], defaultdict(list)
    rates = system.rates(model.initial, vector(model)) * ~system.reads_state
    for channel, rate in zip(system.channels, rates.tolist()):
        target = "" if channel.target is None else cell_of[channel.target]
        if channel.source is not None and (not channel.internal or target == cell_of[channel.source]):
            leaving[channel.source].append((channel.target, target, rate))
    firsts = {cell: k for k, cell in reversed(list(enumerate(cell_of)))}
    for cell in cells:
        place, chance = firsts[cell], 1.0
        while chance and (total := sum(rate for *_, rate in leaving[place])):
            found[cell, "stay"] += chance / total
            onward = (place, 0.0)
            for index, target, rate in leaving[place]:
                if target == cell:
                    onward = (index or 0, chance * rate / total)
                else:
                    found[cell, target] += chance * rate / total
            place, chance = onward
    return found


def _verify(before: Model, after: Model, stays: list[_Stay]) -> None:
    cells = [before.names[cell].partition("#")[0] for stay in stays for cell in stay.cells]
    old, new = _exits(before, cells), _exits(after, cells)
    for key in old.keys() | new.keys():
        is_endless = key[1] == "stay" and old[key] == 0
        if not is_endless and not math.isclose(old[key], new[key], rel_tol=1e-5, abs_tol=1e-7):
            raise DoesNotApply(
                f"a wait in {key[0]} would change how long people stay there on average, or where they go. "
                "Write the wait in the model's file."
            )


def with_waits(model: Model, cv: float) -> Model:
    """The moves out of each infected compartment come after a wait whose sd is `cv` times its mean."""
    if non_negative("cv", cv) * math.sqrt(limits.STAGES) < 1 - 1e-12:
        raise InputError(f"the cv of a wait must be at least {limits.STAGES**-0.5:g}, not {cv:g}.")
    if cv == 1:
        return model
    every = [_Stay(model, kind) for kind in kinds_of(model, system_of(model).infected)]
    stays = [stay for stay in every if not stay.obstacle]
    left = "; ".join(
        f"{stay.kind} is left as it is, since {stay.obstacle}" for stay in every if stay.obstacle
    )
    if not stays:
        raise DoesNotApply(f"no infected compartment can be given a wait{': ' + left if left else ''}.")
    note(f"the waits are in {listed((stay.kind for stay in stays), 20)}{'; ' + left if left else ''}.")
    document = document_of(model)
    for stay in stays:
        stay.rewrite(document, float(cv))
    try:
        waiting = rebuilt(document)
    except InputError as error:
        raise DoesNotApply(f"the model cannot be given these waits: {error}") from None
    _verify(model, waiting, stays)
    return waiting
