"""Chance and small numbers: whether infection takes hold, how long it lasts, and switching."""

from .arrivals import are_few, followed, started_at
from .bistability import Bistability, bistability
from .branching_process import branching, branching_extinction
from .introduction import ExtinctionProbability, extinction_probability
from .master_equation import ExactExtinction, TooLarge, exact_extinction, watched_compartments
from .persistence import CommunitySize, Survival, critical_community_size, survival
from .spells import ShareFree, share_free
from .splitting import SplittingEstimate, splitting

__all__ = [
    "Bistability",
    "CommunitySize",
    "ExactExtinction",
    "ExtinctionProbability",
    "ShareFree",
    "SplittingEstimate",
    "Survival",
    "TooLarge",
    "are_few",
    "bistability",
    "branching",
    "branching_extinction",
    "critical_community_size",
    "exact_extinction",
    "extinction_probability",
    "followed",
    "share_free",
    "splitting",
    "started_at",
    "survival",
    "watched_compartments",
]
