from collections import Counter
from typing import Any

import numpy as np

import ode
from ode.analysis import (
    Search,
    bifurcation_of,
    parts_of,
    search_of,
    types_of,
    verifications,
)
from ode.common import frame, sizes
from ode.model import entries_of, has_cohorts, qualified

from .. import figures
from ..results import Files, Output, show, text_table
from ..study import Study
from .analyse_options import on_request
from .by_strata import Part, elasticities_by_stratum, or_words, r0_by_stratum, r0_line
from .equilibria import at_the_start, equilibria_part

_NEED_R0 = (
    "r0",
    "r0_prevalence",
    "growth_rate",
    "r0_formula",
    "r0_parts",
    "types",
    "bifurcation",
    "elasticities",
    "critical_values",
    "critical_status",
)
_PASSED = {
    "equilibria balance": "At each equilibrium, the flows into and out of every compartment cancel.",
    "equilibria keep the totals": "Each equilibrium has the same constant totals as the initial state.",
    "stable states attract": "A numerical solution that starts near a stable equilibrium converges to it.",
    "R0 against growth": "A small infection grows in the ODE exactly when R0 is above 1.",
}
_WITH_COHORTS = (
    "People age once a year, so R0 is the factor by which transmission must be divided for infection to "
    "neither grow nor fall over a year. An equilibrium is a state that returns every year, and is shown just "
    "after ageing. The endemic one is where the model comes to rest from a start with much infection."
)


def _r0(search: Search, by: str | None) -> Part:
    model, rare = search.model, search.rare
    parts, why_none = parts_of(model, rare, by), "A short formula for it was not found."
    try:
        formulas = ode.analysis.find_r0_formula(model) or {}
    except ode.common.TooLarge as error:
        formulas, why_none = {}, str(error)[0].upper() + str(error)[1:]
    lines = [r0_line(model, rare, by)]
    lines.append(f"  R0 = {formulas['total']}" if formulas else f"  {why_none}")
    if rare.growth:
        lines.append(
            f"The population changes at the rate {rare.growth:.4g}, so the states "
            "below are stable shares at the starting "
            f"size. Cases grow in number if R0 > 1; prevalence persists if {rare.r0_prevalence:.6g} > 1."
        )
    types = types_of(search) if len(search.strains) > 1 else []
    if types:
        rows = [
            (t.name, t.r0, or_words(t.invasion_number, "not found"), formulas.get(f"type {t.name}", ""))
            for t in types
        ]
        lines += [
            f"\nThe infection has {len(types)} types, or parts that spread separately, and R0 is the largest "
            "of theirs. One can invade where the others have settled if its invasion number is above 1.",
            text_table(["new cases enter", "R0", "invasion number", ""], rows),
        ]
    data = {
        "r0": rare.r0,
        "r0_prevalence": rare.r0_prevalence,
        "growth_rate": rare.growth,
        "r0_formula": formulas.get("total"),
        "r0_parts": {name: {"value": value, "formula": formulas.get(name)} for name, value in parts.items()},
        "types": [vars(t) | {"formula": formulas.get(f"type {t.name}")} for t in types],
    }
    return Part(data, "\n".join(lines), {})


def _bifurcation(search: Search) -> Part:
    found = bifurcation_of(search)
    text = str(found)
    if found.a is not None:
        judged = "confirms" if found.confirmed else "does not confirm"
        text += (
            f" The coefficients of Castillo-Chavez and Song are a = {show(found.a)} and b = {show(found.b)}. "
            f"Numerical continuation {judged} this direction."
        )
    if len(found.branches) > 1:
        rows = [
            (" with ".join(b.types), b.r0.min(), "in part" if b.stable.any() else "no")
            for b in found.branches
        ]
        text += "\n" + text_table(["branch", "from R0", "stable"], rows)
    data = {
        key: getattr(found, key) for key in ("direction", "fold_r0", "threshold_r0", "a", "b", "confirmed")
    }
    data["branches"] = [{"types": b.types, "from_r0": b.r0.min(), "folds": b.folds} for b in found.branches]
    files: Files = {
        "bifurcation.csv": found.to_frame,
        "bifurcation.png": lambda: figures.bifurcation_diagram(found),
    }
    return Part({"bifurcation": data}, text, files if any(len(b.r0) > 1 for b in found.branches) else {})


def _parameters(model: ode.Model, asked: list[str] | None, elasticities: dict[str, float]) -> Part:
    wanted, controls = (
        asked or list(model.parameters),
        entries_of(model, model.control) if model.control else [],
    )
    if not asked and len(wanted) > sizes.ALL_CRITICAL_PARAMETERS:
        by_effect = sorted(wanted, key=lambda name: -abs(np.nan_to_num(elasticities[name])))
        wanted = [
            name for name in wanted if name in by_effect[: sizes.SOME_CRITICAL_PARAMETERS] or name in controls
        ]
    if (
        not asked
        and has_cohorts(model)
        and len(model.names) > sizes.allowed(sizes.YEARLY_CRITICAL_COMPARTMENTS)
    ):
        wanted = []
    crossings = {name: ode.critical_crossing(model, name) for name in wanted}
    status = dict.fromkeys(model.parameters, "not computed") | {n: c.status for n, c in crossings.items()}
    critical = {name: crossing.value for name, crossing in crossings.items()}
    rows = [(name, value, elasticities[name], critical.get(name)) for name, value in model.values.items()]
    rows += [
        (name, model.value(name), sum(elasticities[e] for e in entries_of(model, name)), at)
        for name, at in critical.items()
        if name not in elasticities
    ]
    # Of a long table of values, the terminal shows the entries that have a critical value.
    entries = Counter(qualified(name).name for name in model.parameters)
    shown = [row for row in rows if entries[qualified(row[0]).name] <= 4 or row[0] in critical]
    text = text_table(
        ["parameter", "value", "elasticity of R0", "R0 = 1 at"],
        [
            (name, value, or_words(slope, "not defined"), or_words(at, status[name]))
            for name, value, slope, at in shown
        ],
    )
    if "not computed" in status.values():
        text += "\nTo get a critical value that was not computed, add --critical NAME."
    header = ["parameter", "value", "elasticity", "critical_value", "status"]
    files: Files = {"parameters.csv": lambda: frame([(*row, status[row[0]]) for row in rows], header)}
    return Part(
        {"elasticities": elasticities, "critical_values": critical, "critical_status": status}, text, files
    )


def _checks(checks: list[ode.Verification]) -> Part:
    passed = [check.check for check in checks if check.status == "pass"]
    lines = []
    if passed:
        lines = ["Checked by independent methods:", *(f"  - {_PASSED.get(name, name)}" for name in passed)]
    lines += [f"Not checked: {c.check}. {c.detail}" for c in checks if c.status == "skipped"]
    return Part({"checks": checks}, "\n".join(lines), {})


def run(study: Study) -> Output:
    model = study.model()
    by = study.options.by
    model.sums(by)
    search = search_of(model)
    states = equilibria_part(search, by, study.shown_by(model))
    checks = verifications(search)
    data: dict[str, Any] = {"model": model.name, "why_no_r0": None, "at_time": model.start_time}
    try:
        r0 = search.rare.r0
    except ode.InputError as error:
        data |= dict.fromkeys(_NEED_R0) | {"why_no_r0": str(error)}
        parts = [Part({}, f"R0 was not computed: {error}", {}), at_the_start(search, True), states]
    else:
        parts = [_r0(search, by), at_the_start(search, r0 == 0), r0_by_stratum(model, search.rare), states]
        elasticities = ode.elasticities(model)
        parts += [_bifurcation(search), _parameters(model, study.options.critical, elasticities)]
        parts += [elasticities_by_stratum(search.rare, elasticities, by)] if r0 else []
    return _assembled(study, model, data, parts, checks)


def _assembled(
    study: Study, model: ode.Model, data: dict[str, Any], parts: list[Part], checks: list[ode.Verification]
) -> Output:
    if model.changes or model.campaigns:
        parts.insert(
            1, Part({}, "This analysis ignores the schedule. It uses the values before any change.", {})
        )
    if has_cohorts(model):
        parts.insert(1, Part({}, _WITH_COHORTS, {}))
    failed = [
        f"DO NOT RELY ON THIS: the check '{c.check}' failed. {c.detail}" for c in checks if c.status == "fail"
    ]
    files: Files = {}
    sections = list(failed)
    for part in (*parts, _checks(checks)):
        data |= part.data
        files |= part.files
        sections += [part.text] * bool(part.text)
    sections += on_request(study, model, data, files)
    output = Output(data, "\n\n".join(sections), files, exit_code=int(bool(failed)))
    if not study.fit:
        return output
    from .from_a_fit import joined, thresholds_over_draws

    return joined(output, thresholds_over_draws(study, model))
