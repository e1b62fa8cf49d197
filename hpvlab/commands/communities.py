"""`hpvlab communities`: linked populations from a table, beside the linked ODE and the pooled ODE."""

import numpy as np
import pandas as pd

import comparison
from comparison.metapopulation import percent
from ode.common import InputError

from .. import figures
from ..results import Output, text_table
from ..study import Study, number

# The terminal shows this many communities. Of more, it shows those with the highest and lowest prevalence.
_SHOWN = 30


def _data(found: comparison.Communities) -> dict[str, object]:
    def simulated(estimate: comparison.Estimate) -> comparison.Estimate | None:
        return estimate if found.runs else None

    return {
        "model": found.model.name,
        "coupling": found.coupling,
        "time": found.times[-1],
        "engine": found.engine,
        "runs": found.runs,
        "prevalence": simulated(found.overall),
        "linked_ode": found.linked_course[-1],
        "pooled_ode": found.pooled_course[-1],
        "share_free": simulated(found.share_free),
        "all_free": simulated(found.all_free),
        "communities": [
            {
                "name": name,
                "size": found.sizes[k],
                "values": {text: column[k] for text, column in found.values.items()},
                "prevalence": simulated(found.prevalence[k]),
                "linked_ode": found.linked_ode[k],
                "chance_free": simulated(found.chance_free[k]),
            }
            for k, name in enumerate(found.names)
        ],
    }


def _lines(found: comparison.Communities) -> list[str]:
    places, lines = np.arange(len(found.names)), [str(found), ""]
    if len(places) > _SHOWN:
        ranked = np.argsort(-found.linked_ode, kind="stable")
        places = np.append(ranked[: _SHOWN // 2], ranked[-(_SHOWN // 2) :])
        lines.append(
            f"The {_SHOWN // 2} communities with the highest prevalence in the linked ODE, and the "
            f"{_SHOWN // 2} with the lowest. --out and --json give them all."
        )
    columns: dict[str, list[object]] = {"prevalence in the linked ODE": list(map(percent, found.linked_ode))}
    if found.runs:
        columns["in the runs (95% interval)"] = list(map(percent, found.prevalence))
        columns["chance free of infection"] = list(map(percent, found.chance_free))
    cells = [
        found.names,
        found.sizes.tolist(),
        *(v.tolist() for v in found.values.values()),
        *columns.values(),
    ]
    rows = [[column[k] for column in cells] for k in places]
    return [*lines, text_table(["name", "size", *found.values, *columns], rows)]


def _course(found: comparison.Communities) -> pd.DataFrame:
    simulated = dict(zip(("prevalence", "prevalence_low", "prevalence_high"), found.course.T))
    odes = {"linked_ode": found.linked_course, "pooled_ode": found.pooled_course}
    return pd.DataFrame({"time": found.times} | simulated | odes)


def run(study: Study) -> Output:
    options = study.options
    if options.table is None:
        raise InputError(
            "communities needs --table FILE, with the columns name and size, and one for any parameter that "
            "differs."
        )
    if options.coupling is None:
        raise InputError(
            "communities needs --coupling SHARE, the share of a person's contacts that are made outside her "
            "own community, such as 0.05."
        )
    if options.network or options.nodes or options.seat:
        raise InputError(
            "people mix fully inside each community, so communities takes no network. Remove it."
        )
    found = comparison.communities(
        study.using(study.adjusted(study.sources[0])),
        options.table,
        number(options.coupling, "coupling"),
        introduce=study.values("introduce"),
        **study.given("start", "until", "every", "runs", "seed", "engine"),
    )
    files = {
        "communities.csv": found.to_frame,
        "prevalence.csv": lambda: _course(found),
        "communities.png": lambda: figures.communities(found),
    }
    return Output(_data(found), "\n".join(_lines(found)), files)
