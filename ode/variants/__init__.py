"""A model rewritten with one assumption relaxed."""

from .presets import VARIANTS, with_classes, with_long_tails, with_men

__all__ = ["VARIANTS", "with_classes", "with_long_tails", "with_men"]
