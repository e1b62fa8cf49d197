"""Who has partners with whom: classes of sexual activity, and two sexes."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable

import numpy as np

from ..dynamics import groups_of, system_of, vector
from ..model import (
    Change,
    Model,
    dependants,
    multiply,
    parse,
    qualified,
    render,
    structure_of,
    whole_name,
    words_in,
)
from .rewriting import DoesNotApply, Table, inlined, kinds_of, non_negative, require_transmission
from .splitting import Splitting, for_each_level

# The share of people in the more active class, unless a large cv needs a smaller one.
_CORE = 0.2
_PROGRAMME = re.compile(
    r"vaccin|immuni[sz]|cover|uptake|dose|screen|treat|detect|\bV[a-z]?\d*\b", re.IGNORECASE
)


def with_activity(model: Model, cv: float) -> Model:
    """Two classes with the mean contact rate that the model has, who choose partners in proportion.

    `cv` is the standard deviation of the contact rate over its mean. Beyond 1, the less active keep half
    the mean rate, and the more active become fewer.
    """
    if non_negative("cv", cv) == 0:
        return model
    require_transmission(model)
    core = min(_CORE, 1 / (1 + 4 * cv**2))
    levels = {"less_active": 1 - core, "more_active": core}
    splitting = Splitting(model, "activity_class", levels)
    odds = math.sqrt(core / (1 - core))
    name = splitting.parameter("activity", [1 - cv * odds, 1 + cv / odds], "Contacts relative to the mean")
    if model.mixing:
        splitting.document["mixing"]["partners"] = render(multiply(name, parse(model.mixing.partners)))
    splitting.rewrite_rates(name, lambda level: f"{name}[{level}]")
    return splitting.finished()


def _has_two_sides(model: Model) -> bool:
    """Whether it has sexes: as a stratum, by its compartments' names, or as groups that infect only
    others.
    """
    layout, system = structure_of(model), system_of(model)
    if (model.mixing and model.mixing.between) or (layout and any(a.women for a in layout.axes.values())):
        return True
    kinds = kinds_of(model, np.ones(system.size, bool))
    women, men = ({m[1] for k in kinds if (m := re.fullmatch(rf"(.+?)_?[{e}]", k))} for e in ("fwFW", "mM"))
    hosts = [group for group in groups_of(model).members if (group & system.infected).any()]
    with np.errstate(all="ignore"):
        within = [
            system.flows(1.0 * (group | ~system.infected), vector(model))[system.changing(group, -1)]
            @ system.infection[system.changing(group, -1)]
            for group in hosts
        ]
    return len(women & men) > 1 or (len(hosts) > 1 and not any(within))


def require_one_sex(model: Model) -> None:
    if _has_two_sides(model):
        raise DoesNotApply("the model has two sexes already, or two groups that infect only each other.")


def programme_parameters(model: Model, names: Iterable[str]) -> list[str]:
    """Those of these parameters that set vaccination, screening or treatment, and so can be for one sex.

    They are the model's `control`, and those that a name or a label shows to be such, unless they are part
    of a force of infection, as a vaccine's efficacy is.
    """
    found = []
    for name in dict.fromkeys(whole_name(text.strip()) for text in names):
        words = {name, *dependants(model, [name])}
        using = [
            t
            for t in model.transitions
            if words
            & words_in(render(inlined(model, text)) for text in (t.rate or 0.0, *t.branches.values()))
        ]
        texts = [name, *(p.label for entry, p in model.parameters.items() if whole_name(entry) == name)]
        texts += [text for t in using for text in (t.name, t.label, *t.targets) if len(t.sources) < 3]
        is_called_so = any(_PROGRAMME.search(text.replace("_", " ")) for text in texts)
        is_control = model.control is not None and whole_name(model.control) == name
        if not any(t.infection for t in using) and (is_control or is_called_so):
            found.append(name)
    return found


def parameters_set_by(model: Model, scenario: str) -> list[str]:
    chosen = model.scenarios[scenario]
    changes: tuple[Change, ...] = chosen.changes
    return [*chosen.set, *(name for change in changes for name in change.set)]


def _for_women(splitting: Splitting, names: Collection[str]) -> None:
    """The parameters get a value for each sex, and what the scenarios do to them is done to women alone."""
    document, model = splitting.document, splitting.model
    for name in sorted({*names, *dependants(model, names)}):
        table = document["parameters"][name]
        table["value"] = for_each_level(table["value"], len(table.get("by", ())), lambda value: [value] * 2)
        table["by"] = [*table.get("by", ()), splitting.axis]

    def narrowed(values: Table) -> Table:
        return {splitting.at(k, "f") if whole_name(k.strip()) in names else k: v for k, v in values.items()}

    for scenario in document.get("scenarios", {}).values():
        for owner in (scenario, *scenario.get("changes", ())):
            if "set" in owner:
                owner["set"] = narrowed(owner["set"])
        for campaign in scenario.get("campaigns", ()):
            if "from" in campaign:
                campaign["from"] = [splitting.at(source, "f") for source in campaign["from"]]
            else:
                campaign["only"] = campaign.get("only", {}) | {splitting.axis: ["f"]}
            if "number" in campaign:
                # The women are half of those whom the model had, so half the number reaches the same share.
                campaign["number"] = render(multiply(0.5, parse(campaign["number"])))
    if model.control and qualified(model.control).name in names:
        document["control"] = splitting.at(model.control, "f")


def with_sexes(model: Model, for_women: Collection[str] = ()) -> Model:
    """Half of the people become men, with the women's natural history, and partners are of the other sex.

    The scenarios' campaigns, and their changes to the parameters `for_women`, reach women alone.
    """
    require_transmission(model)
    require_one_sex(model)
    splitting = Splitting(model, "sex", {"f": 0.5, "m": 0.5})
    meets = {
        level: splitting.parameter(f"meets_{level}", values, f"Weight of {word} among one's partners")
        for level, word, values in (("f", "the first sex", [0, 2]), ("m", "the second sex", [2, 0]))
    }
    if model.mixing:
        splitting.document["mixing"]["between"] = splitting.axis
    splitting.rewrite_rates(1.0, meets.__getitem__)
    _for_women(splitting, for_women)
    accepted = splitting.document.setdefault("accepted", {})
    for kind, table in splitting.document["compartments"].items():
        if re.search(r"cervi|cancer|cin", f"{kind} {table.get('label', '')}", re.IGNORECASE):
            accepted.setdefault(
                kind, "Men have the women's natural history, so that only the partners change."
            )
    return splitting.finished()
