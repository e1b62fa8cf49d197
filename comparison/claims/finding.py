"""The verdict on one claim."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ode.common import Result

from .file import AS_WRITTEN
from .populations import InPopulation
from .search import Effort

VERDICTS = ("reproduced", "proved", "supported", "differs", "refuted", "untestable")
ADVERSE = ("differs", "refuted")


@dataclass(frozen=True)
class Finding(Result):
    """The verdict on one claim.

    A claim that is judged under several readings of the model has one finding for each. The first has the
    claim's id, and the others are called `id@reading`.

    Attributes
    ----------
    model : str
        The name of the model.
    id : str
        The claim's id.
    kind : str
        The kind of claim, such as "value" or "stability".
    where : str
        The claim's place in the paper.
    statement : str
        The claim in words.
    printed : float, str or None
        What the paper says.
    computed : float, str or None
        What hpvlab computes.
    verdict : str
        "reproduced", "proved", "supported", "differs", "refuted" or "untestable".
    detail : str
        The reason for the verdict, in words.
    example : dict of str to float or None
        The parameter values of a counterexample, as changes to the audited model. For a claim that something
        can happen, they are the values of a case in which it does.
    populations : tuple of InPopulation
        For a claim about a course over time, how it fares in stochastic runs of each size.
    initial : dict of str to float or None
        The initial state of the example, if it differs from the model's.
    reading : str
        The reading of the model under which the claim was judged.
    cause : str or None
        The name of the cause that this difference shares with others.
    search : Effort or None
        How much searching was done, if the claim needed a search.
    certificate : dict or None
        What `check_certificate` needs to verify a proof, with the proof in words. Every finding that is
        "proved" has one. So has a claim that something can happen, if it is proved that it never does.
    condition : dict or None
        For a theorem that is refuted, or is in doubt only at equality, a further condition under which it is
        proved. It has the condition as `when`, whether the model's own values have `met` it and the claim's
        own, a `remark`, and a `certificate`.
    state : dict of str to float or None
        For a step of a proof, the state at which it fails.
    step_of : str or None
        For a step of a proof, the id of its theorem.
    """

    model: str
    id: str
    kind: str
    where: str
    statement: str
    printed: float | str | None
    computed: float | str | None
    verdict: str
    detail: str
    example: dict[str, float] | None = None
    populations: tuple[InPopulation, ...] = ()
    initial: dict[str, float] | None = None
    reading: str = AS_WRITTEN
    cause: str | None = None
    search: Effort | None = None
    certificate: dict[str, Any] | None = None
    condition: dict[str, Any] | None = None
    state: dict[str, float] | None = None
    step_of: str | None = None
