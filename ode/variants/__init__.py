"""A model rewritten with one assumption relaxed. Each result is an ordinary model, which any engine runs.

`importation.py` (by way of `susceptibility.py`), `partners.py` (by way of `splitting.py`), `stays.py` and
`ageing.py` each make one kind of change, with the tools of `rewriting.py`. `linking.py` joins copies of a
model as communities. `hosts.py` tells people from what infection produces.
"""

from .ageing import require_age_bands, with_cohorts
from .hosts import not_people, require_people, with_people
from .importation import import_rate, with_imports, without_imports
from .linking import linked, refuse_linking
from .partners import parameters_set_by, programme_parameters, require_one_sex, with_activity, with_sexes
from .presets import VARIANTS, with_classes, with_long_tails, with_men
from .rewriting import DoesNotApply, document_of, rebuilt, selecting, with_transmission_factor
from .stays import with_waits

__all__ = [
    "VARIANTS",
    "DoesNotApply",
    "document_of",
    "import_rate",
    "linked",
    "not_people",
    "parameters_set_by",
    "programme_parameters",
    "rebuilt",
    "refuse_linking",
    "require_age_bands",
    "require_one_sex",
    "require_people",
    "selecting",
    "with_activity",
    "with_classes",
    "with_cohorts",
    "with_imports",
    "with_long_tails",
    "with_men",
    "with_people",
    "with_sexes",
    "with_transmission_factor",
    "with_waits",
    "without_imports",
]
