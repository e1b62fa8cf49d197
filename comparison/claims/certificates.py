"""Check a certificate against a model and a claims file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ode
from ode.common import FilePath, InputError, clip
from ode.dynamics import known, redefined

from .file import AS_WRITTEN, Claim, Claims, load_claims
from .theorem import Theorem, theorem_of

# The version of a certificate's own format. A certificate is plain data, as JSON holds it.
FORMAT = 1
Certificate = dict[str, Any]


def with_condition(claim: Claim, added: Mapping[str, Any]) -> Claim:
    """The claim under a further condition: a `when` to join to its own, or values to `set`."""
    conditions = [text for text in (claim.when, added.get("when")) if text]
    when = " * ".join(f"({text})" for text in conditions) if len(conditions) > 1 else "".join(conditions)
    return claim.model_copy(update={"when": when or None, "set": claim.set | added.get("set", {})})


def stated(claim: Claim, claims: Claims, model: ode.Model, added: Mapping[str, Any] | None) -> Theorem | None:
    claim = with_condition(claim, added) if added else claim
    return theorem_of(claim, claims, claim.applied_to(model))


def check_certificate(
    certificate: Mapping[str, Any],
    model: ode.Model,
    claims: FilePath | Claims | Mapping[str, Any] | None = None,
) -> str:
    """Check the certificate of a proof, in exact arithmetic and without any search.

    The theorem is built anew from the model's equations and the claim. Nothing in the certificate is taken on
    trust, so one that was made for other equations or other ranges is rejected.

    Parameters
    ----------
    certificate : mapping
        The `certificate` of a finding, or of its `condition`.
    model : Model
        The model that was audited.
    claims : str, path, Claims or mapping, optional
        The claims file, or its contents. For a built-in model, the default is the claims of its paper.

    Returns
    -------
    str
        The proof in words, with its hypotheses.

    Raises
    ------
    InputError
        If the certificate does not prove the claim. The message names the step that fails.
    """
    from .checker.certificates import MALFORMED, check
    from .checker.rational import NotShown, OutOfWork

    loaded = load_claims(model.name if claims is None else claims, model)
    if not isinstance(certificate, Mapping) or certificate.get("format") != FORMAT:
        raise InputError(f"{clip(certificate)} is not a certificate of format {FORMAT}.")
    by_id, reading = {claim.id: claim for claim in loaded.claims}, str(certificate.get("reading"))
    known("claim", [str(certificate.get("claim"))], by_id)
    claim = by_id[str(certificate["claim"])]
    known("reading", [reading], claim.reading or [AS_WRITTEN])
    model = model if reading == AS_WRITTEN else redefined(model, loaded.readings[reading].define)
    try:
        theorem = stated(claim, loaded, model, certificate.get("added")) if claim.is_general else None
        if theorem is None:
            raise NotShown("a claim of this kind has no proof")
        check(theorem, certificate)
    except (NotShown, *MALFORMED) as failure:
        raise InputError(f"the certificate does not prove {clip(claim.id)}: {failure}.") from None
    except OutOfWork:
        raise InputError(
            "the certificate was not checked within the limit on work. Raise the limits."
        ) from None
    return "\n".join(written_proof(certificate))


def written_proof(certificate: Mapping[str, Any]) -> list[str]:
    """The hypotheses, the conclusion, and then each numbered step."""
    return [
        f"Hypotheses: {'; '.join(certificate['hypotheses']) or 'none'}.",
        f"Conclusion: {certificate['conclusion']}.",
        *(f"{k}. {line}" for k, line in enumerate(certificate["proof"], 1)),
    ]
