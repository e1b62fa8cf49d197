"""The kinds of partnership in a run, and how the new partnerships of two strata are divided among them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError
from ode.dynamics import check_formula
from ode.model import Model, qualified

from .network import Network


class Kind(NamedTuple):
    """The one kind that `--network partnerships:duration=D` gives has no name."""

    name: str
    share: str | float
    duration: str | float
    most: float


def kinds_of(model: Model, network: Network) -> tuple[Kind, ...]:
    """A duration in the network takes the place of the model's own kinds."""
    if network.duration:
        parameters = {qualified(name).name for name in model.parameters}
        check_formula(network.duration, parameters, kind="parameter in the duration,")
        return (Kind("", 1.0, network.duration, network.settings["most"]),)
    if not model.partnerships:
        raise InputError(
            "say how long partnerships last, by a number or a parameter: partnerships:duration=0.5. "
            f"Or give {model.name} its own kinds of partnership, in tables such as [partnerships.main]."
        )
    return tuple(
        Kind(name, one.share, one.duration, one.most or math.inf) for name, one in model.partnerships.items()
    )


def shares_of_couples(shares: Array) -> Array:
    """From (kind, stratum) to (kind, stratum, stratum): the geometric means, scaled to sum to 1.

    Two strata that have no kind in common get 0 for all.
    """
    means = np.sqrt(shares[:, :, None] * shares[:, None, :])
    totals = means.sum(axis=0)
    return means / np.where(totals > 0, totals, 1)
