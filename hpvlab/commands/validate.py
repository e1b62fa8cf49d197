from collections.abc import Callable

import pandas as pd

import comparison
import ode
from abm.running import side_by_side

from ..reports import Report, model_section, validation_findings, validation_report, validation_summary
from ..results import Output
from ..study import Study


def _study_of(study: Study, source: ode.Model) -> Callable[[], tuple[comparison.Validation, Report]]:
    options = study.options
    # The papers' own values are mostly below the threshold, where there is less to go wrong.
    adjusted = options.scenario or options.set or options.parameters or options.initial or options.define
    scenario = "endemic" if "endemic" in source.scenarios and not adjusted else None
    model = study.adjusted(source)
    if options.start or options.introduce:
        model, scenario = study.sized(study.adjusted(source, [scenario]) if scenario else model), None
    if options.imports and study.population:
        model = study.importing_as(model, ode.prepare(model, population=study.population))
    model, settings = study.using(model), study.given("runs", "until", "tolerance", "network", "seed")

    def validated() -> tuple[comparison.Validation, Report]:
        result = comparison.validate(model, scenario=scenario, population=study.population, **settings)
        return result, model_section(result)

    return validated


def run(study: Study) -> Output:
    results, sections = zip(*side_by_side([_study_of(study, source) for source in study.sources]))
    checks, passed = (
        [check for result in results for check in result.checks],
        all(result.passed for result in results),
    )
    findings = validation_findings(results)
    files = {
        "report.html": lambda: validation_report(results, study.options.seed, sections).html(),
        "checks.csv": lambda: pd.concat([result.to_frame() for result in results]),
    }
    trust = {result.model.name: result.results.get("trust size") for result in results}
    data = {"passed": passed, "findings": findings, "checks": checks, "trust_sizes": trust}
    data["model_checks"] = {result.model.name: result.results["the model itself"] for result in results}
    return Output(data, validation_summary(results), files, exit_code=int(not passed))
