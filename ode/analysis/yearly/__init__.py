"""The analysis of a model with cohorts, whose ODE is periodic. Equilibria are fixed points of a year."""

from .branch import yearly_branch
from .collocation import written_out
from .gradient import YearlyGradient
from .iteration import fixed_point
from .linearised import Linearised
from .map import YearlyMap
from .reproduction import YearlyInvasion
from .search import YearlySearch
from .verification import yearly_verifications

__all__ = [
    "Linearised",
    "YearlyGradient",
    "YearlyInvasion",
    "YearlyMap",
    "YearlySearch",
    "fixed_point",
    "written_out",
    "yearly_branch",
    "yearly_verifications",
]
