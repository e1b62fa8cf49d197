"""What --fit adds to a command: its answer over the posterior's draws, apart from what chance does.

It is slow to import, so the quick commands do that only when they need it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import abm
import comparison
import ode
from comparison import Estimate
from comparison.sampling import average, derived_seed
from ode.common import frame, sizes
from ode.variants import without_imports

from .. import figures
from ..results import Output, Section, text_table
from ..study import Study

NOTHING = Section({}, [], {})


def joined(output: Output, more: Section) -> Output:
    text = "\n\n".join([output.text, "\n".join(more.lines)]) if more.lines else output.text
    return Output(output.data | more.data, text, output.files | more.files, output.exit_code)


def _spread(best: float | None, values: Sequence[float | None]) -> Estimate | None:
    known = [value for value in values if value is not None]
    return (
        Estimate(best, *np.quantile(known, [0.025, 0.975]).tolist()) if known and best is not None else None
    )


def usual_draws(model: ode.Model) -> int:
    return 200 if len(model.names) <= sizes.MANY_DRAWS_COMPARTMENTS else 40


def runs_over_draws(study: Study, ensemble: abm.Ensemble) -> Section:
    is_slow = ensemble.engine in ("agents", "mesa")
    studies = study.drawn(min(usual_draws(ensemble.model), 40 if is_slow else 200))
    if not studies:
        return NOTHING
    by, settings = (
        study.shown_by(ensemble.model),
        study.given("engine", "network", "until", "every", "seed", "tau_tolerance"),
    )
    found = comparison.uncertainty(
        [one.model() for one in studies], runs=3 if is_slow else 8, by=by, **settings
    )
    columns = found.mean[-1], found.sd_parameters[-1], found.sd_chance[-1], *found.band[:, -1]
    keys = ("mean", "sd_parameters", "sd_chance", "low", "high")
    final = {name: dict(zip(keys, row)) for name, *row in zip(found.sums.names, *columns)}
    header = [
        "compartment",
        f"mean at {found.times[-1]:.15g}",
        "sd from parameters",
        "sd from chance",
        "2.5%",
        "97.5%",
    ]
    return Section(
        {"fit": {"draws": found.draws, "runs_each": found.runs, "final": final}},
        [
            f"The results above use the best-fit values. {found}:",
            text_table(header, zip(found.sums.names, *columns)),
        ],
        {"uncertainty.csv": found.to_frame, "uncertainty.png": lambda: figures.uncertainty(found, ensemble)},
    )


def _or_none(function: Callable[[ode.Model], float | None], model: ode.Model) -> float | None:
    try:
        return function(model)
    except ode.InputError:
        return None


def thresholds_over_draws(study: Study, model: ode.Model) -> Section:
    is_large = len(model.names) > sizes.MANY_DRAWS_COMPARTMENTS
    models = [one.model() for one in study.drawn(100 if is_large else 1000)]
    if not models or (best := _or_none(ode.r0, model)) is None:
        return NOTHING
    columns: dict[str, list[Any]] = {"r0": [_or_none(ode.r0, one) for one in models]}
    r0, above = _spread(best, columns["r0"]), float(np.mean([(value or 0) > 1 for value in columns["r0"]]))
    mean = float(np.mean([value for value in columns["r0"] if value is not None]))
    lines = [
        f"Over {len(models):,} draws of the fit, R0 = {r0}, with a mean of {mean:.4g}. It is above 1 in "
        f"{above:.1%} of them."
    ]
    critical, found = {}, {}
    for name in dict.fromkeys([*filter(None, [model.control]), *(study.options.critical or ())]):
        values = [ode.critical_value(one, name) for one in models[: 20 if is_large else 100]]
        critical[name], columns[name] = _spread(ode.critical_value(model, name), values), values
        found[name] = float(np.mean([value is not None for value in values]))
        some = f", in the {found[name]:.0%} of {len(values)} draws that have such a value" * (found[name] < 1)
        lines.append(
            f"R0 is 1 at {name} = {critical[name]}{some}."
            if critical[name]
            else f"At the best fit no value of {name} was found at which R0 is 1; {found[name]:.0%} of "
            "draws have one."
        )
    data = {
        "draws": len(models),
        "r0": r0,
        "r0_mean": mean,
        "above_one": above,
        "critical_values": critical,
        "critical_found": found,
    }
    padded = {name: [*values, *[None] * (len(models) - len(values))] for name, values in columns.items()}
    return Section({"fit": data}, lines, {"over_draws.csv": lambda: frame(padded)})


def extinction_over_draws(study: Study, best: comparison.ExtinctionProbability) -> Section:
    """The same cases as at the best fit, in the same kind of population."""
    studies, found = study.drawn(20 if study.network else usual_draws(study.sources[0]) // 2), []
    for k, one in enumerate(studies):
        model = without_imports(one.model())
        is_own = all(model.initial @ model.select(name) == count for name, count in best.introduced.items())
        found.append(
            comparison.extinction_probability(
                model,
                introduce=None if is_own else best.introduced,
                of=study.introduced,
                runs=20 if study.network else 100,
                seed=derived_seed(study.options.seed, k),
                **study.given("engine", "network", "until"),
            )
        )
    if not found:
        return NOTHING
    branching, simulated = (
        _spread(best.branching, [one.branching for one in found]),
        average(np.array([one.simulated for one in found])),
    )
    lines = [
        f"The results above use the best-fit values. Over {len(found)} draws, the branching process "
        f"dies out with a chance of {branching:.3f}. That range comes from the parameters alone.",
        f"With both parameters and chance, infection died out in a share of {simulated:.3f} of the runs.",
    ]
    rows = [(one.r0, one.branching, one.simulated) for one in found]
    data = {"draws": len(found), "branching": branching, "simulated": simulated}
    return Section(
        {"fit": data}, lines, {"over_draws.csv": lambda: frame(rows, ["r0", "branching", "simulated"])}
    )
