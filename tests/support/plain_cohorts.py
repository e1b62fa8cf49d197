"""A model with cohorts, and the same model in plain NumPy, which shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp

import ode

BREAKS = [10, 13, 15, 20]
AGES = np.arange(10, 21)
BAND = np.searchsorted(BREAKS, AGES, "right") - 1
WIDTH = np.bincount(BAND)[BAND]
ACTIVITY, MORTALITY = np.array([0.2, 1.0, 2.0, 0.7]), np.array([0.01, 0.02, 0.05, 0.3])
SUSCEPTIBLE, INFECTED = np.array([300, 180, 400, 250]), np.array([0, 10, 40, 20])
GIRLS = {"name": "girls", "at": 2000, "every": 1, "from": "S[12]", "to": "V", "share": 0.9}


def document(**rest):
    return {
        "format": 3,
        "start_time": 2000,
        "duration": 12,
        "strata": {"age": {"breaks": BREAKS, "ageing": "cohorts"}},
        "compartments": {
            "S": {"initial": SUSCEPTIBLE.tolist()},
            "I": {"initial": INFECTED.tolist(), "infected": True},
            "V": 0,
        },
        "parameters": {
            "beta": 1.2,
            "gamma": 0.8,
            "births": 100,
            "c": {"by": ["age"], "value": ACTIVITY.tolist()},
            "mu": {"by": ["age"], "value": MORTALITY.tolist()},
        },
        "transitions": [
            {"name": "birth", "to": "S", "rate": "births"},
            {
                "name": "infection",
                "from": "S",
                "to": "I",
                "rate": "beta * c * sum(partner.c * partner.I) / sum(partner.c * partner.N)",
                "infection": True,
            },
            {"name": "recovery", "from": "I", "to": "S", "rate": "gamma"},
            {"name": "death", "from": ["S", "I", "V"], "rate": "mu"},
        ],
    } | rest


def model(**rest):
    return ode.load_model(document(**rest))


def start():
    """The rows are S, I, V and the infections so far, and the columns are the years of age."""
    return np.array([SUSCEPTIBLE[BAND] / WIDTH, INFECTED[BAND] / WIDTH, 0 * AGES, 0 * AGES])


def within_a_year(y, span=1.0, beta=1.2, gamma=0.8, births=lambda people: 100):
    def field(_, flat):
        s, i, v, _ = flat.reshape(4, -1)
        c, mu = ACTIVITY[BAND], MORTALITY[BAND]
        new = beta * c * s * (c @ i) / (c @ (s + i + v))
        born = births(s + i + v) * (AGES == 10)
        return np.ravel([born - new + gamma * i - mu * s, new - (gamma + mu) * i, -mu * v, new])

    return solve_ivp(field, (0, span), y.ravel(), "DOP853", rtol=1e-12, atol=1e-30).y[:, -1].reshape(4, -1)


def older(y):
    y = y.copy()
    y[:3, -1] += y[:3, -2]
    y[:3, 1:-1] = y[:3, :-2].copy()
    y[:3, 0] = 0
    return y


def vaccinated(y, share):
    y = y.copy()
    y[[0, 2], 2] += np.array([-1, 1]) * share * y[0, 2]
    return y


def years(count, share=0.0, y=None, **values):
    """The state at the start and at each whole year, as (year, row, age)."""
    path = [vaccinated(start() if y is None else y, share)]
    for _ in range(count):
        path.append(vaccinated(older(within_a_year(path[-1], **values)), share))
    return np.array(path)
