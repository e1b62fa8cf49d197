import ode

from ..results import Output
from ..study import Study


def run(study: Study) -> Output:
    model, path = study.model(), study.arguments[1]
    ode.save_model(model, path)
    return Output({"model": model.name, "file": str(path)}, f"Wrote {model.name} to {path}.")
