"""The people of a model, apart from what infection produces: virions, or a reservoir in the environment."""

import numpy as np

from ..analysis import resized
from ..common import Array, listed
from ..dynamics import groups_of, system_of
from ..model import Model
from .rewriting import DoesNotApply, kinds_of


def not_people(model: Model) -> Array:
    """The mask of what infection produces. Where that is all of the infected, they are the ones to count."""
    produced = groups_of(model).produced
    return produced if (system_of(model).infected & ~produced).any() else np.zeros_like(produced)


def require_people(model: Model) -> None:
    if kinds := kinds_of(model, groups_of(model).produced):
        raise DoesNotApply(
            f"{listed(kinds)} {'are' if len(kinds) > 1 else 'is'} produced by infection, as virions are or a "
            "reservoir is. Those are not people who have partners."
        )


def with_people(model: Model, size: int) -> Model:
    """As `resized`, but `size` counts people alone. What infection produces is scaled with them."""
    things = model.initial * not_people(model)
    if not things.any():
        return resized(model, size)
    sized = resized(model.with_initial(model.initial - things), size)
    return sized.with_initial(sized.initial + np.round(things * sized.scale / model.scale))
