"""A model rewritten with one assumption relaxed. Each result is an ordinary model, which any engine runs."""

from .importation import import_rate, with_imports, without_imports
from .presets import VARIANTS, with_classes, with_long_tails, with_men
from .rewriting import DoesNotApply

__all__ = [
    "VARIANTS",
    "DoesNotApply",
    "import_rate",
    "with_classes",
    "with_imports",
    "with_long_tails",
    "with_men",
    "without_imports",
]
