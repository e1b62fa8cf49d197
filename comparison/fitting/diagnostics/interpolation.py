"""Notice a fit that passes exactly through a few observations, and so takes their noise to be zero.

The likelihood has no maximum there: it grows as long as the sd falls. The intervals would then be as narrow
as the lower end of the sd's range, whatever the data.
"""

from __future__ import annotations

import numpy as np

from ode.common import Array, InputError, listed

from ..likelihood.problem import Problem

# An sd below this share of the observations has collapsed. Its default range ends at 1e-6.
_COLLAPSED = 2e-5


def refuse_interpolation(problem: Problem, u: Array) -> None:
    """An exact fit to more observations than there are unknowns is real, as for data that a model made."""
    estimated = [one for one in problem.with_estimated_noise if one.kind in ("normal", "lognormal")]
    if not estimated:
        return
    sd, collapsed = problem.predict(problem.space.untransform(u)[None]).s[0], []
    for one, span in zip(problem.series, problem.spans):
        size = np.abs(one.rows.values).max() if one.kind == "normal" else 1.0
        if any(one is other for other in estimated) and (sd[span] < _COLLAPSED * size).all():
            collapsed.append(one)
    count = sum(len(one.rows.values) for one in collapsed)
    if 0 < count <= (~problem.of_noise).sum():
        raise InputError(
            f"the sd of {listed([one.name for one in collapsed])} cannot be estimated from so few rows "
            f"({count}), since the model can pass exactly through them. State `sd` in [[data]], give it a "
            "prior, or estimate fewer unknowns."
        )
