"""Consett's measles in pypomp, for `iterated_filtering.py`, which runs this in pypomp's own environment.

The model is that of King and Ionides' course, with binomial steps of one day. It uses pypomp's quickest
parts: a vectorised process and `fast_binomial`, in single precision. Each line of input is a request in JSON,
and is answered by a line of output.
"""

import json
import sys
import time
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import expit, gammaln, logit, logsumexp, xlogy

NAMES, POPULATION, RECOVERY, SIZE = ("Beta", "eta", "rho"), 38_000, 2.0, 10.0


def rinit(theta_, key, covars, t0):
    return {"S": jnp.round(POPULATION * theta_["eta"]), "I": 1.0, "H": 0.0}


@pypomp.vectorized
def rproc(X_, theta_, key, covars, t, dt):
    first, second = jax.random.split(key)
    s, i = X_["S"], X_["I"]
    infected = pypomp.random.fast_binomial(first, s, -jnp.expm1(-theta_["Beta"] * i / POPULATION * dt))
    recovered = pypomp.random.fast_binomial(second, i, jnp.full_like(i, -jnp.expm1(-RECOVERY * dt)))
    return {"S": s - infected, "I": i + infected - recovered, "H": X_["H"] + recovered}


def dmeas(Y_, X_, theta_, covars, t):
    """The floor keeps a search alive when all its epidemics have died out."""
    y, ratio = Y_["cases"], (theta_["rho"] * X_["H"] + 1e-10) / SIZE
    return (
        gammaln(y + SIZE) - gammaln(SIZE) - gammaln(y + 1) + xlogy(y, ratio) - (y + SIZE) * jnp.log1p(ratio)
    )


def to_est(theta):
    """Beta stays in the same range as in hpvlab's fit, from 1 to 80."""
    return {
        "Beta": logit(jnp.log(theta["Beta"]) / np.log(80)),
        "eta": logit(theta["eta"]),
        "rho": logit(theta["rho"]),
    }


def from_est(theta):
    return {"Beta": 80 ** expit(theta["Beta"]), "eta": expit(theta["eta"]), "rho": expit(theta["rho"])}


def parameters(rows):
    return pypomp.PompParameters([dict(zip(NAMES, row)) for row in rows])


@cache
def model(steps=7):
    cases = pd.read_csv(sys.argv[1], dtype=float).set_index("week")
    return pypomp.Pomp(
        ys=cases,
        theta=parameters([[4, 0.5, 0.05]]),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        par_trans=pypomp.ParTrans(to_est, from_est),
        nstep=steps,
        accumvars=["H"],
    )


def search(starts, particles, passes, sd, initial_sd, cooling, seed):
    """The processor's seconds, and the estimates after each pass as (start, pass, unknown)."""
    steps = pypomp.RWSigma({"Beta": sd, "eta": initial_sd, "rho": sd}, init_names=["eta"])
    theta, began = parameters(starts), time.process_time()
    model().mif(particles, passes, steps.geometric_cooling(cooling), key=jax.random.key(seed), theta=theta)
    traces = model().results_history[-1].traces_da.sel(variable=list(NAMES)).values
    return {"seconds": time.process_time() - began, "traces": traces.tolist()}


def judge(points, particles, runs, steps=7):
    """The log likelihood at each point, with this many steps a week."""
    model(steps).pfilter(J=particles, reps=runs, key=jax.random.key(0), theta=parameters(points))
    values = np.nan_to_num(model(steps).results_history[-1].logLiks.values, nan=-np.inf)
    return (logsumexp(values, axis=1) - np.log(runs)).tolist()


if __name__ == "__main__":
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps({"search": search, "judge": judge}[request.pop("do")](**request)), flush=True)
