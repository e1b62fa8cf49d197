"""What Mesa sees of the process: the women as its agents, and their community as its model."""

from __future__ import annotations

import multiprocessing
from typing import Any, cast

from ode.model import levels_of, structure_of

from .partnerships import IndexedSet, Place

# Importing Mesa 3.3 changes the start method of the whole process; put it back.
_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

multiprocessing.set_start_method(_start_method, force=True)


def _state(compartment: str) -> str:
    return compartment.partition("[")[0].partition("#")[0]


class Woman(mesa.Agent):
    """One person in the "mesa" engine. Write a subclass to give individuals their own behaviour.

    Inside a method, `self.model.now` is the time, and `self.model.random` is the run's source of random
    numbers. In a model with strata, her levels are attributes too, as in `woman.sex`, and `woman.state` is
    her compartment without those levels.

    With independent types, `woman.states` is a dict of her state for each. Within `relative_rate` and
    `after`, `woman.state` and the stratum of types are those of the type that the event concerns. For an
    event in her life, such as death, that level is None. `compartment` is always that for the first type.

    Parameters
    ----------
    model : mesa.Model
        The run that she belongs to. The engine creates each person for you.
    compartment : str
        Her compartment. The attribute of this name changes as she moves.
    """

    #: An upper bound on `relative_rate`. Raise it if a subclass goes above the model's rates.
    max_relative_rate = 1.0

    def __init__(self, model: Community, compartment: str) -> None:
        super().__init__(model)
        self.compartment = compartment
        self.other_compartments: list[str] = []
        self.place: Place | None = None

    def __getattr__(self, name: str) -> Any:
        """Not properties, so that a subclass is free to have attributes of these names."""
        if "compartment" in vars(self):
            model, at_hand = self.model.job.model, self.model.process.type_at_hand
            compartments = [self.compartment, *self.other_compartments]
            types = layout.types if (layout := structure_of(model)) else None
            if name == "state":
                return _state(compartments[at_hand or 0])
            if types and name == "states":
                return dict(zip(types.levels, map(_state, compartments)))
            if types and name == types.name:
                return None if at_hand is None else types.levels[at_hand]
            if name in model.strata:
                return levels_of(model, self.compartment).get(name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def partners(self) -> list[Woman]:
        """Her partners at this moment."""
        places = self.place.neighbours if self.place else []
        return [cast(Woman, place.woman) for place in places if place.woman]

    def relative_rate(self, transition: str, partner: Woman | None) -> float:
        """Give her rate of a transition, as a multiple of the model's rate. Override this method.

        Parameters
        ----------
        transition : str
            The name of the transition.
        partner : Woman or None
            The person who would infect her, if the transition is an infection.

        Returns
        -------
        float
            The factor, from 0 up to `max_relative_rate`. It is 1 unless you override it.
        """
        return 1.0

    def after(self, transition: str) -> None:
        """React to something that has just happened to her. Override this method.

        Parameters
        ----------
        transition : str
            The name of the transition or the campaign.
        """


class Community(mesa.Model):
    """The women of one run. Its `process` moves them."""

    process: Any

    @property
    def job(self) -> Any:
        """What this run was asked to do: its model, network, times and seed."""
        return self.process.job

    @property
    def now(self) -> float:
        """The model's time at this moment."""
        return self.process.now

    @property
    def time(self) -> float:
        """The model's time, as `now`, under the name that Mesa gives it."""
        return self.now

    @time.setter
    def time(self, time: float) -> None:
        """Mesa sets a time of 0 in a new model, but the process keeps the clock."""

    @property
    def names(self) -> tuple[str, ...]:
        """The model's compartments."""
        return self.process.names

    @property
    def state(self) -> list[int]:
        """The count in each of `names`."""
        return self.process.state

    @property
    def women(self) -> dict[str, IndexedSet[Woman]]:
        """By compartment."""
        return self.process.women

    def release(self) -> None:
        """Mesa 3.3 keeps every model alive through a table of counters. No woman may enter after this."""
        getattr(Woman, "_ids", {}).pop(self, None)
