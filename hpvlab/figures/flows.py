"""The arrows of a model's flow diagram, and what is written on each."""

from enum import Enum
from itertools import product
from typing import NamedTuple

import ode
from ode.model import Call, Expr, Symbols, Transition, names_in, parse, qualified

from .rates import formula, written


class Kind(Enum):
    """The value is the arrow's entry in the legend."""

    INFECTION = "New infection"
    OTHER = "Other flow"
    CAMPAIGN = "Campaign"


class Flow(NamedTuple):
    """One transition or campaign between two ends. It has a `rate`, or else only `words`."""

    name: str
    rate: Expr | None
    words: str


class Arrow(NamedTuple):
    """All flows of one kind between two compartments, by their places. None is outside the population."""

    source: int | None
    target: int | None
    kind: Kind
    flows: list[Flow]


def _levels(transition: Transition, source: str, target: str) -> str:
    """The levels to which a flow is limited, and those to which it leads."""
    only = [qualified(source).selection, *(",".join(levels) for levels in transition.only.values())]
    into = [qualified(target).selection, *transition.into.values()]
    before, after = (",".join(filter(None, words)) for words in (only, into))
    return " ".join(filter(None, [before and f"[{before}]", after and f"→ [{after}]"]))


def _flow(symbols: Symbols, transition: Transition, source: str, target: str) -> Flow:
    levels, share = _levels(transition, source, target), parse(transition.branches.get(target, 1.0))
    if wait := transition.wait:
        words = f"wait {written(symbols, wait.mean)} ± {written(symbols, wait.sd or wait.mean)}"
        if share != 1:
            words += f", share {formula(symbols, share)}"
        return Flow(transition.name, None, f"{words} {levels}".strip())
    rate = parse(transition.rate)
    return Flow(transition.name, rate if share == 1 else Call("*", (share, rate)), levels)


def _ends(transition: Transition) -> list[tuple[str, str]]:
    """A general reaction leads from each species that it uses up to each that it makes."""
    if transition.changes_level_only:
        return [(source, source) for source in transition.sources]
    steps = {
        name: transition.products.get(name, 0) - transition.reactants.get(name, 0)
        for name in transition.reactants | transition.products
    }
    taken = transition.sources or [name for name, step in steps.items() if step < 0]
    given = list(transition.targets) or [name for name, step in steps.items() if step > 0]
    return list(product(taken or [""], given or [""])) if taken or given else []


def arrows_of(model: ode.Model, symbols: Symbols, names: tuple[str, ...]) -> list[Arrow]:
    """An arrow for every flow among the compartments `names`. A change of level alone is a loop."""
    found: dict[tuple[int | None, int | None, Kind], list[Flow]] = {}

    def add(source: str, target: str, kind: Kind, flow: Flow) -> None:
        start, end = (names.index(qualified(name).name) if name else None for name in (source, target))
        found.setdefault((start, end, kind), []).append(flow)

    for transition in model.transitions:
        for source, target in _ends(transition):
            kind = Kind.INFECTION if transition.infection else Kind.OTHER
            add(source, target, kind, _flow(symbols, transition, source, target))
    for campaign in model.campaigns:
        for source in campaign.sources:
            words = campaign.name.replace("_", " ") or "campaign"
            add(source, campaign.target or source, Kind.CAMPAIGN, Flow(campaign.name, None, words))
    return [Arrow(*ends, flows) for ends, flows in found.items()]


def flow_text(symbols: Symbols, flow: Flow) -> str:
    return flow.words if flow.rate is None else f"{formula(symbols, flow.rate)} {flow.words}".strip()


def arrow_text(symbols: Symbols, arrow: Arrow) -> str:
    """Rates that apply to everybody in the compartment are added up, and others are listed."""
    total = None
    others = []
    for flow in arrow.flows:
        if flow.rate is None or flow.words:
            others.append(flow_text(symbols, flow))
        else:
            total = flow.rate if total is None else Call("+", (total, flow.rate))
    texts = others if total is None else [formula(symbols, total), *others]
    return "; ".join(dict.fromkeys(texts))


def _used_by(model: ode.Model, text: str | float) -> set[str]:
    names = {qualified(name).name for name in names_in(parse(text))}
    return names.union(
        *(_used_by(model, model.definitions[name]) for name in names & model.definitions.keys())
    )


def who_infects(model: ode.Model, arrow: Arrow, infected: list[str]) -> list[str]:
    """Those of the `infected` compartments on which the rates of an arrow of infection depend."""
    own = {flow.name for flow in arrow.flows}
    used = set().union(*(_used_by(model, t.rate) for t in model.transitions if t.infection and t.name in own))
    return [name for name in infected if name in used] if arrow.kind is Kind.INFECTION else []
