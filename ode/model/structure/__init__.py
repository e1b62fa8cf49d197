"""Strata, mixing and waits. They are expanded here, and engines see single compartments and channels."""

from .cells import Cell
from .cohorts import Ageing, ageing_of
from .expansion import Expansion, RouteShare, ageing_names
from .independence import moves_the_uninfected, refuse_part_of_a_pool
from .layout import Layout
from .levels import (
    BORN,
    MEN,
    WOMEN,
    Axis,
    Band,
    Choice,
    Levels,
    ageing_rates,
    fits,
    label,
    read_band,
    read_selection,
    says_cohorts,
    units_a_year,
    year_of,
)
from .mixing import PAIR, PARTNERED, check_mixing
from .pools import Pools, pools_of
from .routes import EACH, YOUNGEST, Route, arriving, refuse_change_of_type
from .scope import scope_of
from .sums import Counts, Sums, divisors, grouped, read_by, shared_slots
from .values import (
    Extras,
    Source,
    Spread,
    Varied,
    layout_of,
    nested,
    place_of,
    set_apart,
    single_compartments,
    single_parameters,
    written_compartments,
    written_parameters,
)
from .waits import Law, stages_for, variation_of
from .years import Selection, read_with_years, spans_of

__all__ = [
    "BORN",
    "EACH",
    "MEN",
    "PAIR",
    "PARTNERED",
    "WOMEN",
    "YOUNGEST",
    "Ageing",
    "Axis",
    "Band",
    "Cell",
    "Choice",
    "Counts",
    "Expansion",
    "Extras",
    "Law",
    "Layout",
    "Levels",
    "Pools",
    "Route",
    "RouteShare",
    "Selection",
    "Source",
    "Spread",
    "Sums",
    "Varied",
    "ageing_names",
    "ageing_of",
    "ageing_rates",
    "arriving",
    "check_mixing",
    "divisors",
    "fits",
    "grouped",
    "label",
    "layout_of",
    "moves_the_uninfected",
    "nested",
    "place_of",
    "pools_of",
    "read_band",
    "read_by",
    "read_selection",
    "read_with_years",
    "refuse_change_of_type",
    "refuse_part_of_a_pool",
    "says_cohorts",
    "scope_of",
    "set_apart",
    "shared_slots",
    "single_compartments",
    "single_parameters",
    "spans_of",
    "stages_for",
    "units_a_year",
    "variation_of",
    "written_compartments",
    "written_parameters",
    "year_of",
]
