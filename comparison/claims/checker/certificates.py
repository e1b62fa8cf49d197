"""Check a certificate. Nothing here searches, and nothing here uses a floating-point number."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..theorem import Theorem
from .arguments import ARGUMENTS
from .conditions import Condition
from .proof import Proof, Source
from .quantities import Quantities
from .rational import NotShown, Work
from .signs import Case

# What a certificate of the wrong shape makes the rules raise.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError, RecursionError)


class _Replay:
    def __init__(self, certificate: Mapping[str, Any]) -> None:
        self.witnesses, self.signs = certificate["witnesses"], list(certificate["signs"])

    def witness(self, name: str, *context: Any) -> Any:
        return self.witnesses[name]

    def advice(self, condition: Condition, case: Case) -> Any:
        if not self.signs:
            raise NotShown("the certificate has no step for a sign")
        return self.signs.pop(0)


def carry_out(theorem: Theorem, argument: str, source: Source, work: Work) -> dict[str, Any]:
    """The written proof, if every step of the argument holds. Otherwise it raises `NotShown`."""
    try:
        check, conclusions = ARGUMENTS[argument]
        if theorem.conclusion not in conclusions:
            raise NotShown(f"the argument does not lead to {theorem.statement!r}")
        proof = Proof(theorem, source, work)
        check(Quantities(proof))
    except MALFORMED as error:
        raise NotShown(f"a part of the certificate is missing or has the wrong form ({error!r})") from error
    return {"hypotheses": proof.hypotheses, "conclusion": theorem.statement, "proof": proof.lines}


def check(theorem: Theorem, certificate: Mapping[str, Any]) -> None:
    """Raise `NotShown` unless the certificate proves the theorem, and its written proof is the one
    checked.
    """
    try:
        argument, replay = certificate["argument"], _Replay(certificate)
    except MALFORMED as error:
        raise NotShown(f"a part of the certificate is missing or has the wrong form ({error!r})") from error
    for key, checked in carry_out(theorem, argument, replay, Work()).items():
        if certificate.get(key) != checked:
            raise NotShown(f"its `{key}` is not what its witnesses show for this model and claim")
