"""Birth cohorts in place of ageing at a rate."""

from ..common import InputError
from ..model import Axis, Model, age_axis, has_cohorts
from .rewriting import DoesNotApply, document_of, rebuilt


def require_age_bands(model: Model) -> Axis:
    axis = age_axis(model)
    if has_cohorts(model):
        raise DoesNotApply("the model has birth cohorts already.")
    if axis is None or not axis.ageing:
        raise DoesNotApply("the model has no stratum of age bands that people move through.")
    return axis


def with_cohorts(model: Model) -> Model:
    """Everybody spends exactly its width in each age band, where before that was the mean stay."""
    axis, document = require_age_bands(model), document_of(model)
    stratum = document["strata"][axis.name]
    stratum.pop("levels", None)
    stratum |= {"breaks": [low for low, _ in axis.bands], "ageing": "cohorts"}
    for table in document["compartments"].values():
        table.pop("in_stages", None)
    try:
        return rebuilt(document)
    except InputError as error:
        raise DoesNotApply(f"its age bands cannot be made of one-year cohorts: {error}") from None
