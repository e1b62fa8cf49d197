"""One case of the SBML semantic test suite, judged by the suite's own tolerances."""

import numpy as np
import pandas as pd

import ode
from ode.dynamics.schedule import parameters_by_row, timeline
from ode.dynamics.system import system_of
from ode.model import TIME, TOTAL, evaluate


def judge(folder):
    """ "matches", "wrong: " and a variable, or "refused: " and the message."""
    import libsbml

    lines = next(folder.glob("*-settings.txt")).read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    path = max(folder.glob("*-sbml-l?v?.xml"))
    expected = pd.read_csv(next(folder.glob("*-results.csv")), skipinitialspace=True).rename(
        columns=str.strip
    )
    try:
        model = ode.load_model(path)
        times = expected.iloc[:, 0].to_numpy(float)
        solved = ode.solve(model, times=times)
    except ode.InputError as error:
        return f"refused: {str(error).removeprefix(f'{path}: ')}"
    values = dict(zip(model.parameters, parameters_by_row(timeline(model, solved.times)).T))
    values |= dict(zip(model.names, solved.states.T)) | {TOTAL: solved.states.sum(axis=1), TIME: solved.times}
    values |= {name: evaluate(expr, values) for name, expr in system_of(model).definitions.items()}
    document = libsbml.readSBMLFromFile(str(path))
    concentrations = [name.strip() for name in settings["concentration"].split(",")]
    for name in expected.columns[1:]:
        species = document.getModel().getSpecies(name)
        if name not in values and species is None:
            continue  # a reaction's rate, or a parameter that was left out with a note
        ours = values[name] / (values[species.getCompartment()] if species and name in concentrations else 1)
        ours, theirs = (
            np.broadcast_to(ours, solved.times.shape)[-len(times) :],
            expected[name].to_numpy(float),
        )
        if not np.allclose(ours, theirs, float(settings["relative"]), float(settings["absolute"]), True):
            return f"wrong: {name}"
    return "matches"
