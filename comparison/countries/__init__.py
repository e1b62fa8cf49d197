"""A country's tables, the model `hpv` with its people, and the fit of that model to its cancers."""

from .calibration import OLDEST_FITTED, cancers_by_age, fit_file, population_by_age
from .cohort_studies import cohort_results
from .demography import model_of
from .infections import natural_history
from .tables import Country, read_country

__all__ = [
    "OLDEST_FITTED",
    "Country",
    "cancers_by_age",
    "cohort_results",
    "fit_file",
    "model_of",
    "natural_history",
    "population_by_age",
    "read_country",
]
