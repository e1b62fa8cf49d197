"""Models with independent types, and their exact equations on every combination of states."""

import tomllib
import warnings
from itertools import product

import numpy as np
from scipy.integrate import solve_ivp

from ode.formats.from_document import from_document

SIS = """
format = 3
duration = 10
transitions = [
    { name = "infection", from = "S", to = "I", rate = "beta * I / N", infection = true },
    { name = "clearance", from = "I", to = "S", rate = "gamma" },
]
[strata]
type = { levels = ["a", "b"], of = ["I"], independent = true }
[compartments]
S = 850
I = { initial = [100, 50], infected = true }
[parameters]
beta = { by = ["type"], value = [2.5, 1.2] }
gamma = { by = ["type"], value = [1, 0.8] }
"""

# Births, deaths, a vaccine as a level, and a cancer that ends a life.
LIFE = """
format = 3
duration = 20
transitions = [
    { name = "birth", to = "S[no]", rate = "births" },
    { name = "death", from = ["S", "I", "C"], rate = "mu" },
    { name = "infection", from = "S", to = "I", rate = "force", infection = true },
    { name = "clearance", from = "I", to = "S", rate = "gamma" },
    { name = "cancer", from = "I", to = "C", rate = "sigma" },
    { name = "cancer_death", from = "C", rate = "alpha" },
    { name = "vaccination", into = { vaccinated = "yes" }, rate = "v" },
]
[strata]
vaccinated = ["no", "yes"]
type = { levels = ["a", "b"], of = ["I", "C"], independent = true }
[compartments]
S = { initial = [700, 0] }
I = { initial = [[200, 100], [0, 0]], infected = true }
C = { infected = true }
[parameters]
births = 60
mu = 0.05
beta = { by = ["type"], value = [2.5, 1.8] }
gamma = { by = ["type"], value = [1, 0.8] }
sigma = { by = ["type"], value = [0.04, 0.02] }
alpha = 0.3
v = 0.03
efficacy = { by = ["type"], value = [0.8, 0] }
has = { by = ["vaccinated"], value = [0, 1] }
[definitions]
force = "beta * (1 - efficacy * has) * I / N"
[outcomes]
cancers = "cancer"
deaths = ["death", "cancer_death"]
"""

# What gives LIFE three bands of one-year cohorts.
COHORTS = 'age = { breaks = [10, 12, 15], ageing = "cohorts" }\nvaccinated ='
AGED = (
    *("vaccinated = [", f"{COHORTS} ["),
    *("S = { initial", 'S = { by = ["vaccinated"], initial'),
    *("I = { initial", 'I = { by = ["vaccinated", "type"], initial'),
)


def typed(text, *replacements, more=""):
    """The model of this text, after replacing each odd piece by the next."""
    for old, new in zip(replacements[::2], replacements[1::2]):
        assert old in text, old
        text = text.replace(old, new)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return from_document(tomllib.loads(text + more))


def joint_life(model, times):
    """LIFE for a large population of individuals: the people in each (vaccinated, state for a, state for b).

    The types start independently of one another. The result has the axes (time, 2, 3, 3).
    """
    value = model.value
    beta, gamma, sigma, efficacy = (
        [value(f"{name}[{t}]") for t in "ab"] for name in ("beta", "gamma", "sigma", "efficacy")
    )
    start = np.zeros((2, 3, 3))
    start[0] = np.outer([0.8, 0.2, 0], [0.9, 0.1, 0]) * 1000

    def field(_, flat):
        x, change = flat.reshape(2, 3, 3), np.zeros((2, 3, 3))
        prevalence = [x[:, 1].sum() / x.sum(), x[:, :, 1].sum() / x.sum()]
        change[0, 0, 0] = value("births")
        for here in product(range(2), range(3), range(3)):
            moves = [(None, value("mu") + value("alpha") * here[1:].count(2))]
            moves += [((1, *here[1:]), value("v"))] * (here[0] == 0)
            for k in range(2):
                force = beta[k] * (1 - efficacy[k] * here[0]) * prevalence[k]
                for state, rate in [[(1, force)], [(0, gamma[k]), (2, sigma[k])], []][here[k + 1]]:
                    moves.append(((*here[: k + 1], state, *here[k + 2 :]), rate))
            for there, rate in moves:
                change[here] -= rate * x[here]
                if there:
                    change[there] += rate * x[here]
        return change.ravel()

    path = solve_ivp(field, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-10, atol=1e-10)
    return path.y.T.reshape(-1, 2, 3, 3)
