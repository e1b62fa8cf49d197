"""The independent checks of an analysis: what each asks, and its result."""

from dataclasses import dataclass

from ..common import Result

CRITERIA = {
    "equilibria balance": "each compartment's flows cancel to 1e-8",
    "equilibria keep the totals": "each constant total is the model's own to 1e-6",
    "stable states attract": "a long integration from nearby ends within 1e-5",
    "R0 against growth": "R0 is above 1 exactly when the linearised ODE grows",
}


@dataclass(frozen=True)
class Verification(Result):
    """The result of one independent check of the analysis.

    Attributes
    ----------
    check : str
        The name of the check.
    status : str
        "pass", "fail" or "skipped".
    value : float or None
        The number that was measured.
    detail : str
        What was found, in words.
    """

    check: str
    status: str
    value: float | None
    detail: str


def judged(check: str, worst: float, limit: float, detail: str) -> Verification:
    return Verification(check, "pass" if worst <= limit else "fail", float(worst), detail)
