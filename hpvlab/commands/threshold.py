import pandas as pd

import comparison

from .. import figures
from ..results import Output
from ..study import Study, numbers


def run(study: Study) -> Output:
    model = study.using(study.adjusted(study.sources[0]))
    fewer = {"runs": 48} if study.network else {}
    settings = study.given("parameter", "engine", "network", "runs", "seed", **fewer)
    values = numbers(study.options.values, "values")
    sizes: list[int | None] = [*sorted(study.sizes or ())] or [study.population]
    results = [comparison.threshold(model, population=size, values=values, **settings) for size in sizes]
    keys = ("population", "measured", "r0", "predicted", "predicted_on_network")
    rows = [{key: getattr(result, key) for key in keys} for result in results]
    data = {"model": model.name, "parameter": results[-1].parameter, **rows[-1], "sizes": rows}
    files = {
        "sweep.csv": lambda: pd.concat(
            [result.to_frame().assign(population=result.population) for result in results]
        ),
        "threshold.png": lambda: figures.thresholds(results),
    }
    return Output(data, "\n".join(map(str, results)), files)
