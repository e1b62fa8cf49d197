"""Which assumptions do the five models' results rest on?

Each model is taken at the endemic state of its scenario `endemic`, and one assumption is relaxed at a time,
at the default strengths of `hpvlab robustness`. The results are R0, the critical value of the model's
control, and the effect on which the paper's main conclusion rests, over 50 years. Each is found with the
parameters unchanged, and with transmission recalibrated to the same endemic prevalence.
"""

import pandas as pd

import hpvlab
from experiments.script import experiment
from hpvlab import figures

# For each paper, the scenario and the quantity that test its main conclusion.
CONCLUSIONS = {
    "abdulrahman": ("high_coverage", "total(infections)"),
    "gurmu": ("no_screening", "total(cancers)"),
    "malia": ("vaccination_40", "total(infections)"),
    "opoku": ("vaccination_mid", "total(cancers)"),
    "shaban": ("no_controls", "total(cancers)"),
}
QUICK = ["size:N=2000", "waits:cv=0.5", "activity:cv=1", "sexes"]

if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True, quick="without networks or imports") as study:
        tables, answers = [], []
        for model in study.endemic_models():
            study.report.section(model.name)
            questions: list[tuple[str | None, str]] = [(None, "r0")]
            if model.control:
                questions.append((None, "critical"))
            if model.name in CONCLUSIONS:
                questions.append(CONCLUSIONS[model.name])
            for number, (scenario, quantity) in enumerate(questions, 1):
                found = hpvlab.robustness(
                    model,
                    quantity,
                    scenario=scenario,
                    relax=QUICK if study.quick else None,
                    start="endemic",
                    seed=study.seed,
                )
                study.report.text(found.answer)
                study.report.figure(figures.relaxations(found), f"{model.name} {number}")
                known = {"model": model.name, "result": found.subject, "baseline": found.baseline}
                tables.append(found.to_frame().assign(**known))
            answers.append(f"{model.name}: {found.answer}")
        study.report.answer(" ".join(answers))
        study.report.keep(pd.concat(tables), "structure")
