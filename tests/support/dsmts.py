"""The criteria of the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson 2008)."""

import numpy as np
import pandas as pd

import abm
import ode


def scores(folder, engine, runs=10_000):
    """Z for the mean and Y for the variance at each time and variable where the exact deviation is not 0.

    Y is also given over its true standard error, since the suite's assumes normal counts.
    """
    exact = pd.read_csv(folder / f"{folder.name}-results.csv")
    model = ode.load_model(next(folder.glob("*-sbml-l3v*.xml")))
    table = abm.simulate(model, engine=engine, times=exact["time"], runs=runs, keep_runs=True).runs_frame()
    found = []
    for name in (column.removesuffix("-mean") for column in exact if column.endswith("-mean")):
        mean, sd = exact[f"{name}-mean"].to_numpy(), exact[f"{name}-sd"].to_numpy()
        deviations = table[name].to_numpy().reshape(runs, -1) - mean
        assert np.abs(deviations[:, sd == 0]).max(initial=0) < 1e-9
        scaled = deviations[:, sd > 0] / sd[sd > 0]
        excess = (scaled**2).mean(axis=0) - 1
        found.append(
            np.sqrt(runs)
            * np.array([scaled.mean(axis=0), excess / np.sqrt(2), excess / (scaled**2).std(axis=0)])
        )
    return np.hstack(found)
