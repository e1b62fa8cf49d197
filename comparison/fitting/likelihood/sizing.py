"""A fit's model at the size and in the initial state that its file asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import ode
from ode.common import Array
from ode.dynamics import Sweep, is_count
from ode.model import entries_of, used_at_start

from ..data.file import Sizing


@dataclass(frozen=True)
class Sizer:
    """If it is `smooth`, counts are not rounded, since the likelihood would then move in jumps."""

    sizing: Sizing
    smooth: bool = False

    def __call__(self, model: ode.Model) -> ode.Model:
        start, population, introduce = self.sizing.start, self.sizing.population, self.sizing.introduce
        if not (self.smooth and population and not introduce):
            return ode.prepare(model, start=start, population=population, introduce=introduce)
        model = ode.prepare(model, start=start)
        factor = population / model.headcount
        return model.with_initial(model.initial * factor).replace(scale=model.scale * factor, population=None)


def sweep_of(
    base: ode.Model, names: Sequence[str], sizing: Sizing, times: Array, events: bool, rtol: float
) -> Sweep:
    """The model is sized once, unless its start depends on the unknowns. Estimated counts come after."""
    entries = {entry for name in names if not is_count(base, name) for entry in entries_of(base, name)}
    is_sized = bool(sizing.population or sizing.introduce)
    if sizing.start != "model" or (is_sized and not entries.isdisjoint(used_at_start(base))):
        return Sweep(base, names, times, rtol, events=events, finish=Sizer(sizing, True))
    return Sweep(Sizer(sizing)(base), names, times, rtol, events=events)
