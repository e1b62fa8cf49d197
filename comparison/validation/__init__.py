"""All the checks of one model, as `validate` makes them."""

from .plan import validate
from .result import Check, Validation

__all__ = ["Check", "Validation", "validate"]
