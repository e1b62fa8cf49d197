from collections.abc import Sequence
from typing import Any

import comparison
import ode
from comparison.programmes import OverDraws, default_options, years_in_words
from ode.common import frame, sizes
from ode.model import split_outside_brackets

from .. import figures
from ..results import Files, Output, frame_text, text_table
from ..study import Study
from .from_a_fit import usual_draws

# What a programme uses or adds, as against what it averts.
_ADDED = ("doses", "screens", "cost", "health")


def _line_up(study: Study) -> dict[str, ode.Model]:
    """Each scenario on the file's model, with --set on top, started from the baseline's state."""
    source, options = study.sources[0], study.options
    plain = study.adjusted(source, [options.baseline] if options.baseline else [])
    base = study.sized(plain)
    models = {options.baseline or "baseline": base}
    for name in options.scenario or default_options(source):
        model = study.adjusted(source, [name])
        own_start = {
            key: count * base.scale / plain.scale for key, count in source.scenarios[name].initial.items()
        }
        if model.names != base.names:
            raise ode.InputError(
                f"the waits of {name} need a different number of stages from the baseline's. Fix that number "
                "with `stages` in each wait."
            )
        started = model.with_initial(base.initial).with_initial(own_start)
        models.setdefault(
            name, study.importing_as(model, started.replace(scale=base.scale, population=base.population))
        )
    return models


def _table(
    result: comparison.Programmes, header: list[str], rows: Sequence[Sequence[Any]], of_ode: list[int]
) -> str:
    """The ODE has no runs, so its table has only the columns `of_ode`."""
    kept = of_ode if result.engine == "ode" else range(len(header))
    return text_table([header[k] for k in kept], [[row[k] for k in kept] for row in rows])


def _effects_text(result: comparison.Programmes) -> str:
    rows, baseline = [], next(iter(result.models))
    for effect in result.effects:
        if effect.programme != baseline:
            sign, verb = (-1, "added") if effect.outcome in _ADDED else (1, "averted")
            interval, spread = (
                sorted(sign * end + 0.0 for end in ends)
                for ends in ((effect.averted.low, effect.averted.high), effect.averted_spread)
            )
            rows.append(
                (
                    effect.programme,
                    f"{effect.outcome} {verb}",
                    "not computed" if effect.ode_averted is None else _count(sign * effect.ode_averted),
                    _count(sign * effect.averted.value),
                    " to ".join(map(_count, interval)),
                    " to ".join(map(_count, spread)),
                    f"{result.chance_beats(effect.programme, baseline, effect.outcome):.0%}"
                    if sign > 0 or effect.outcome == "health"
                    else "",
                    f"{effect.pairing_gain:,.1f}x" if effect.pairing_gain else "",
                )
            )
    header = ["programme", "effect", "ODE", "mean of runs", "95% interval", "95% of runs", "does better"]
    if result.engine == "ode":
        return _table(result, header, rows, [0, 1, 2])
    return (
        f"{text_table([*header, 'pairing gain'], rows)}\n"
        f'"Does better" is the chance that one population does better than a separate one under {baseline}.\n'
        '"Pairing gain" is how many times more runs the same precision would need without common random '
        "numbers."
    )


def _left_over_text(result: comparison.Programmes) -> list[str]:
    rows = [
        (
            name,
            campaign,
            _count(supply.offered),
            "not computed" if supply.ode is None else _count(supply.ode),
            _count(supply.mean),
        )
        for name, supplies in result.left_over.items()
        for campaign, supply in supplies.items()
    ]
    if not rows:
        return []
    header = ["programme", "campaign", "number offered", "left over: ODE", "mean"]
    return [_table(result, header, rows, [0, 1, 2, 3])]


def _draws_text(result: comparison.Programmes, over: OverDraws) -> str:
    def year(value: float) -> str:
        return f"{value:g}" if value <= result.years[-1] else f"after {result.years[-1]:g}"

    rows = []
    for name, effects in over.averted.items():
        for outcome, one in effects.items():
            sign, verb = (-1, "added") if outcome in _ADDED else (1, "averted")
            ends = sorted([sign * one.low, sign * one.high])
            rows.append((name, f"{outcome} {verb}", _count(sign * one.value), " to ".join(map(_count, ends))))
    rows += [
        (name, "below target from", year(one.value), f"{year(one.low)} to {year(one.high)}")
        for name, one in over.year.items()
    ]
    table = text_table(["programme", "", "best fit", "95% of draws"], rows)
    opening = "The runs above are at the best fit, so their spread is chance alone."
    if result.engine == "ode":
        opening = "The numbers above are at the best fit."
    return f"{opening} This is the ODE's result over {over.draws} draws from the posterior:\n{table}"


def _milestones(result: comparison.Programmes, name: str) -> list[Any]:
    found = result.milestones[name]
    by_ode, by_runs = result.incidence.get(name, (None, None))
    years = [(found.year_ode, by_ode), (found.year_mean, by_runs), (found.year_median, by_runs)]
    cells: list[Any] = [name, f"{found.eliminated:.3f}" if found.eliminated else "not computed"]
    for year, incidence in years:
        missing = "not computed" if incidence is None else f"not by {result.years[-1]:g}"
        cells.append(missing if year is None else year)
    return cells


def _count(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def run(study: Study) -> Output:
    models = _line_up(study)
    baseline = next(iter(models))
    fewer = {"runs": 100} if study.network else {}
    if len(models[baseline].names) > sizes.MANY_RUNS_COMPARTMENTS:
        fewer = {"runs": 40}
    settings = study.given(
        "until",
        "runs",
        "seed",
        "engine",
        "network",
        "eliminated_by",
        "target",
        "discount",
        "samples",
        "standard",
        **fewer,
    )
    if study.options.among:
        settings["among"] = split_outside_brackets(study.options.among, ",")
    usual = usual_draws(models[baseline])
    draws = list(
        map(_line_up, study.drawn(usual if study.options.samples is None else study.options.samples))
    )
    result = comparison.programmes(models[baseline], models, baseline=baseline, draws=draws, **settings)
    study.resolved += result.models.values()
    header = ["programme", "chance of elimination", "year below target: ODE", "mean of runs", "median run"]
    milestones = [_milestones(result, name) for name in result.milestones]
    sections = [
        str(result),
        _effects_text(result),
        *_left_over_text(result),
        _table(result, header, milestones, [0, 2]),
    ]
    data: dict[str, Any] = {
        "model": models[baseline].name,
        "baseline": baseline,
        "engine": result.engine,
        "target": result.target,
        "programmes": [
            {
                "name": name,
                "outcomes": {e.outcome: e for e in result.effects if e.programme == name},
                "left_over": result.left_over[name],
                **vars(found),
            }
            for name, found in result.milestones.items()
        ],
        "chances": result.chances_frame().to_dict("records"),
        "cost_effectiveness": result.cost_effectiveness and result.cost_effectiveness.options,
    }
    rows = [
        (name, m.eliminated and m.eliminated.value, m.year_ode, m.year_mean, m.year_median)
        for name, m in result.milestones.items()
    ]
    files: Files = {
        "programmes.csv": result.to_frame,
        "chances.csv": result.chances_frame,
        "milestones.csv": lambda: frame(
            rows, ["programme", "eliminated", "year_ode", "year_mean", "year_median"]
        ),
        "programmes.png": lambda: figures.effects(result),
    }
    if result.incidence:
        lived = years_in_words(models[baseline], result.among)
        lived += (
            f", age-standardised by {result.standard}" if result.standard else ", crude" * bool(result.bands)
        )
        exact, mean = result.incidence[baseline]
        first = (mean if exact is None else exact)[0]
        sections[-1] += (
            f"\nThe target is {result.target:g} cancers per 100,000 {lived}. "
            f"In the first year, the incidence under {baseline} is {first:.3g}."
        )
        data["among"], data["standard"] = result.among, result.standard
        if result.bands:
            by_age = [
                (name, year, band, rate)
                for name, table in result.incidence_by_age.items()
                for year, rates in zip(result.years, table)
                for band, rate in zip(result.bands, rates)
            ]
            files["incidence_by_age.csv"] = lambda: frame(by_age, ["programme", "year", "age", "incidence"])
        data["incidence"] = {
            "years": result.years,
            "programmes": {
                name: {"ode": exact, "mean": mean} for name, (exact, mean) in result.incidence.items()
            },
        }
        files["incidence.png"] = lambda: figures.incidence(result)
    if result.cost_effectiveness and (prices := models[baseline].economics):
        sections.append(
            f"{prices.label or 'Costs and health'}, discounted:\n"
            f"{frame_text(result.cost_effectiveness.to_frame())}\n"
            '"icer" is the extra cost of each unit of health gained over the programme named under "versus".'
        )
        files |= {
            "cost_effectiveness.csv": result.cost_effectiveness.to_frame,
            "cost_effectiveness.png": lambda: figures.economics(result),
        }
    if over := result.over_draws:
        sections.append(_draws_text(result, over))
        data["fit"] = {key: getattr(over, key) for key in ("draws", "averted", "year", "reaches")}
        files["over_draws.csv"] = over.to_frame
    if result.acceptability:
        files["acceptability.csv"] = result.acceptability.to_frame
    return Output(data, "\n\n".join(sections), files)
