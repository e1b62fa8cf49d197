"""The transformations at fixed strengths, each of which gives the contents of a model file."""

from collections.abc import Callable

from ..model import Model
from .partners import programme_parameters, with_activity, with_sexes
from .rewriting import Document
from .stays import with_waits


def with_men(model: Model) -> Document:
    """The control acts on women alone."""
    return with_sexes(model, programme_parameters(model, filter(None, [model.control]))).to_document()


def with_classes(model: Model) -> Document:
    return with_activity(model, 1.0).to_document()


def with_long_tails(model: Model) -> Document:
    return with_waits(model, 3.0).to_document()


VARIANTS: dict[str, Callable[[Model], Document]] = {
    "nothing added": Model.to_document,
    "men": with_men,
    "classes of activity": with_classes,
    "long tails": with_long_tails,
}
