"""A model of one group, rewritten with men, with classes of activity, or with long-tailed waits."""

from collections.abc import Callable
from typing import Any

from ..analysis import invasion
from ..common import InputError
from ..dynamics import named, system_of, vector
from ..model import Call, Expr, Model, names_in, parse, render, substitute, written_out

Document = dict[str, Any]


def _plain(model: Model) -> Document:
    """Without what the variants do not carry over."""
    if model.strata or any(t.wait or t.reactants or t.products for t in model.transitions):
        raise InputError(f"{model.name} must be a model of moves, without strata or waits.")
    document = model.replace(
        scenarios={}, outcomes={}, economics=None, outputs=(), changes=(), campaigns=()
    ).to_document()
    return document | {"format": 2}


def _among_partners(model: Model) -> Document:
    """An infection's rate is read in the partner's stratum, and any other rate in one's own."""
    document, definitions = _plain(model), written_out(model)
    for table in document["transitions"]:
        whose = "partner" if table.get("infection") else "own"
        counts: dict[str, Expr] = {name: f"{whose}.{name}" for name in model.names}
        counts[str(definitions[model.total])] = f"{whose}.{model.total}"
        rate = substitute(parse(table["rate"]), definitions)
        reads_state = not names_in(rate).isdisjoint(counts)
        rate = substitute(rate, counts)
        if table.get("infection"):
            rate = Call("sum", (Call("*", ("contacts", rate)),))
        table["rate"] = render(rate)
        if "from" not in table and not reads_state:
            table["rate"] = f"stratum_share * ({table['rate']})"
    document.pop("definitions", None)
    return document


def _in_strata(model: Model, name: str, levels: dict[str, tuple[float, float]]) -> Document:
    """`levels` gives each one's share of people, and its partners as a multiple of the mean."""
    document: Document = _among_partners(model) | {
        "strata": {name: list(levels)},
        "mixing": {"partners": "activity"},
    }
    for key, values in zip(("stratum_share", "activity"), zip(*levels.values())):
        document["parameters"][key] = {"by": [name], "value": list(values)}
    for table in document["compartments"].values():
        table["initial"] = [share * table.get("initial", 0) for share, _ in levels.values()]
    return document


def with_men(model: Model) -> Document:
    """The control acts on women alone."""
    document = _in_strata(model, "sex", {"f": (0.5, 1), "m": (0.5, 1)})
    document["mixing"]["between"] = "sex"
    if model.control:
        document["parameters"][model.control] |= {"by": ["sex"], "value": [model.value(model.control)] * 2}
        document["control"] = f"{model.control}[f]"
    return document


def with_classes(model: Model) -> Document:
    return _in_strata(model, "risk", {"low": (0.8, 0.5), "high": (0.2, 3)})


def with_long_tails(model: Model) -> Document:
    document, definitions, system = _plain(model), written_out(model), system_of(model)
    steady = {c.group for c, reads in zip(system.channels, system.reads_state) if not reads}
    for name in named(model, invasion(model).infectious):
        moves = [
            t
            for t in document["transitions"]
            if t.get("from") == [name] and "to" in t and t["name"] in steady
        ]
        rates = {t["name"]: f"({render(substitute(parse(t['rate']), definitions))})" for t in moves}
        total = " + ".join(rates.values())
        if (
            not moves
            or not system.rates(model.initial, vector(model))[
                [c.group in rates for c in system.channels]
            ].any()
        ):
            continue
        shares = {
            t["to"]: f"({' + '.join(rates[u['name']] for u in moves if u['to'] == t['to'])}) / ({total})"
            for t in moves
        }
        wait = {"mean": f"1 / ({total})", "sd": f"3 / ({total})"}
        document["transitions"] = [t for t in document["transitions"] if t not in moves]
        document["transitions"].append({"name": f"leaving_{name}", "from": name, "to": shares, "wait": wait})
    return document


VARIANTS: dict[str, Callable[[Model], Document]] = {
    "nothing added": _plain,
    "men": with_men,
    "classes of activity": with_classes,
    "long tails": with_long_tails,
}
