"""Which assumptions a result rests on: each is relaxed in turn, with and without recalibration.

`relaxations.py` reads what to relax, and `questions.py` what to compute. `by_ode.py` and `by_runs.py` (with
`long_runs.py`) answer, `study.py` puts the answers together, and `result.py` puts them into words.
"""

from .result import Assumption, Robustness
from .study import robustness

__all__ = ["Assumption", "Robustness", "robustness"]
