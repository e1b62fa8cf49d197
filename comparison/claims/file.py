"""The claims file. docs/claims.md describes the format."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictStr

import ode
from ode.analysis import quantity
from ode.common import FilePath, InputError, at, clip, located, read_toml, unknown, validated
from ode.dynamics import check_formula, check_selections, known, redefined
from ode.formats import read_number
from ode.model import TOTAL, Count, Expression, Names, Number, Part, Positive, names_in, parse

from .state_expressions import is_condition, of_state

FORMAT = 3
# The reading that the model file itself gives.
AS_WRITTEN = "default"
PAPERS = Path(__file__).parent / "papers"
PROPERTIES = (
    "disease-free locally stable",
    "disease-free globally stable",
    "disease-free unstable",
    "no endemic state",
    "endemic state exists",
    "endemic state unique",
    "two endemic states",
    "endemic state stable",
    "endemic state unstable",
    "endemic state globally stable",
    "dies out",
    "persists",
    "non-negative",
)
# For each kind: the keys that it needs, and the words that `printed` may hold.
_KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "value": (("printed",), ()),
    "formula": (("formula",), ()),
    "bound": (("formula",), ()),
    "index": (("parameter", "printed"), ()),
    "sign": (("parameter", "printed"), ("positive", "negative")),
    "threshold": (("parameter", "printed"), ()),
    "monotone": (("parameter", "printed"), ("rises", "falls")),
    "ranking": (("order",), ()),
    "shape": (("compartments", "printed"), ("rises", "falls")),
    "stability": (("printed",), PROPERTIES),
    "bifurcation": (("printed",), ("forward", "backward")),
    "lyapunov": (("function", "equilibrium"), ()),
    "inequality": (("holds",), ()),
    "untestable": (("reason",), ()),
}
# The kinds that are steps of a proof. They are about all states, and all parameter values.
STEPS = ("lyapunov", "inequality")
_SEARCHABLE = ("formula", "bound", "monotone", "sign", "stability", "bifurcation", *STEPS)


class Claim(Part):
    id: StrictStr
    kind: StrictStr
    where: str = ""
    statement: str = ""
    scenario: str | None = None
    set: dict[str, Number] = {}
    initial: dict[str, Count] = {}
    r0: Positive | None = None
    printed: Expression | None = None
    quantity: StrictStr = "r0"
    formula: Expression | None = None
    parameter: StrictStr | None = None
    method: Literal["elasticity", "prcc"] = "elasticity"
    values: tuple[Number, ...] = ()
    order: Names = ()
    compartments: Names = ()
    since: Number | None = None
    until: Number | None = None
    for_all: StrictBool = False
    for_some: StrictBool = False
    when: StrictStr | None = None
    reason: str | None = None
    reading: Names = ()
    assumes: str | None = None
    ranges: dict[str, tuple[Number, Number]] = {}
    vary: Names = ()
    cause: str | None = None
    note: str = ""
    function: StrictStr | None = None
    equilibrium: Literal["disease-free", "endemic"] | None = None
    holds: StrictStr | None = None
    region: StrictStr | None = None
    step_of: StrictStr | None = None

    @property
    def is_general(self) -> bool:
        """Whether it is about a box of parameter values, and not one set."""
        return self.for_all or self.for_some or self.kind in STEPS

    @property
    def words(self) -> list[str]:
        return [word.strip() for word in str(self.printed).split(",")]

    def applied_to(self, model: ode.Model) -> ode.Model:
        model = model if self.scenario is None else model.with_scenario(self.scenario)
        model = model.with_parameters(self.set).with_initial(self.initial)
        return model if self.r0 is None else ode.with_r0(model, self.r0)


class Reading(Part):
    """`define` replaces definitions of the model, or the rates of its transitions."""

    label: str = ""
    define: Annotated[dict[str, Expression], Field(min_length=1)]


class Claims(Part):
    """The contents of a claims file, as `load_claims` returns them.

    Attributes
    ----------
    format : {1, 2, 3}
        The version of the file format.
    model : str or None
        The model that the claims are about.
    formulas : dict of str to str
        The paper's own expressions, by name.
    alternatives : dict of str to tuple of float
        Other values that the paper gives for each parameter.
    ranges : dict of str to (float, float)
        The limits of the search for counterexamples.
    readings : dict of str to Reading
        Other interpretations of the paper's model.
    quantities : dict of str to str
        Names for computed quantities, which the formulas can use.
    causes : dict of str to str
        Sentences that say what several differences have in common.
    claims : tuple of Claim
        The claims.
    """

    format: Literal[1, 2, 3]
    model: str | None = None
    formulas: dict[str, Expression] = {}
    alternatives: dict[str, tuple[Number, ...]] = {}
    ranges: dict[str, tuple[Number, Number]] = {}
    readings: dict[str, Reading] = {}
    quantities: dict[str, StrictStr] = {}
    causes: dict[str, str] = {}
    claims: Annotated[tuple[Claim, ...], Field(min_length=1)]

    def to_document(self) -> dict[str, Any]:
        """The claims as a dict with the same contents as their file."""
        return self.model_dump(mode="json", exclude_defaults=True)


_SINCE_FORMAT_2 = ("readings", "quantities", "causes", "reading", "assumes", "vary", "cause", "note")
_SINCE_FORMAT_3 = ("function", "equilibrium", "holds", "region", "step_of")


def _check_format(claims: Claims) -> None:
    """A file must open in every release that reads its format. A later format only adds to an earlier one."""
    for index, claim in enumerate(claims.claims if claims.format < 3 else ()):
        later = [key for key in _SINCE_FORMAT_3 if getattr(claim, key) is not None]
        if claim.kind in STEPS:
            later.insert(0, "kind")
        if claim.printed == "endemic state globally stable":
            later.insert(0, "printed")
        for key in later:
            raise InputError(
                f"{key} = {clip(getattr(claim, key))} needs format 3. Put format = 3 on the first line.",
                ("claims", index, key),
            )
    used = [((key,), getattr(claims, key, None)) for key in _SINCE_FORMAT_2]
    for index, claim in enumerate(claims.claims):
        used += [(("claims", index, key), getattr(claim, key, None)) for key in (*_SINCE_FORMAT_2, "ranges")]  # type: ignore[misc]
    for place, value in used:
        if value and claims.format == 1:
            raise InputError(f"`{place[-1]}` is a key of format 2. Put format = 2 on the first line.", place)


def _check_ranges(ranges: Mapping[str, tuple[float, float]], model: ode.Model) -> None:
    check_selections(model, "parameter", ranges, "ranges")
    for name, (low, high) in ranges.items():
        if low > high:
            raise InputError("a range is [low, high]. Swap them.", ("ranges", name))


def _check_step(claim: Claim, model: ode.Model, names: list[str]) -> None:
    own = (*_KINDS[claim.kind][0], "region") if claim.kind in STEPS else ()
    for key in ("function", "equilibrium", "holds", "region"):
        if getattr(claim, key) is not None and key not in own:
            raise InputError(f"a claim of kind {claim.kind!r} has no `{key}`. Remove it.", (key,))
    if claim.kind in STEPS and claim.for_some:
        raise InputError("a step of a proof is claimed for all values. Remove for_some.", ("for_some",))
    for key in ("function", "holds", "region"):
        if (text := getattr(claim, key)) is None:
            continue
        with at(key):
            expr = of_state(text, model, {name: name for name in names})
            if key != "function" and not is_condition(expr):
                raise InputError('this must be a comparison, such as "S <= N". Join several with `*`.')
            if key == "function" and (is_condition(expr) or names_in(expr).isdisjoint([*model.names, TOTAL])):
                raise InputError('this must be a function of the compartments, such as "E + 2 * I".')


def _check_claim(claim: Claim, claims: Claims, model: ode.Model, names: list[str]) -> None:
    if claim.kind not in _KINDS:
        raise unknown("kind", claim.kind, _KINDS, ("kind",))
    needed, words = _KINDS[claim.kind]
    for key in needed:
        if getattr(claim, key) in (None, ()):
            raise InputError(f"a claim of kind {claim.kind!r} needs `{key}`. Add it.")
    if words:
        known("word", claim.words if claim.kind == "shape" else [str(claim.printed)], words, "printed")
    elif "printed" in needed:
        with at("printed"):
            read_number(str(claim.printed))
    if (claim.for_all and claim.for_some) or (
        (claim.for_all or claim.for_some) and claim.kind not in _SEARCHABLE
    ):
        raise InputError(
            f"either for_all or for_some can go with the kinds {', '.join(_SEARCHABLE)}.", ("for_all",)
        )
    if len(claim.order) == 1 or len(claim.values) == 1:
        raise InputError("`order` and `values` need at least two entries.")
    known("scenario", filter(None, [claim.scenario]), model.scenarios, "scenario")
    known("scenario", claim.order, [*model.scenarios, "default"], "order")
    check_selections(model, "parameter", claim.set, "set")
    check_selections(model, "parameter", filter(None, [claim.parameter]), "parameter")
    check_selections(model, "compartment", claim.compartments, "compartments")
    check_selections(model, "compartment", claim.initial, "initial")
    check_selections(model, "parameter", claim.vary, "vary")
    known("reading", claim.reading, [*claims.readings, AS_WRITTEN], "reading")
    known("cause", filter(None, [claim.cause]), claims.causes, "cause")
    _check_ranges(claim.ranges, model)
    if claim.quantity not in claims.formulas or claim.kind not in ("value", "formula", "bound"):
        with at("quantity"):
            quantity(claim.quantity).check(model)
    if claim.kind in STEPS and claim.when:
        with at("when"):
            for name in sorted(names_in(parse(claim.when)) & set(model.names)):
                raise InputError(f"`when` is about the parameters. Put a condition on {name} in `region`.")
    for key in ("formula", "when"):
        if getattr(claim, key) is not None:
            check_formula(getattr(claim, key), names, key, exact=True)
    known("claim", filter(None, [claim.step_of]), [c.id for c in claims.claims if c is not claim], "step_of")
    _check_step(claim, model, names)


def _check(claims: Claims, model: ode.Model) -> None:
    check_selections(model, "parameter", claims.alternatives, "alternatives")
    _check_ranges(claims.ranges, model)
    for name, reading in claims.readings.items():
        try:
            if name == AS_WRITTEN:
                raise InputError("that name stands for the model file itself. Rename the reading.")
            redefined(model, reading.define)
        except InputError as error:
            raise InputError(str(error), ("readings", name, "define")) from None
    names = [*model.parameters, model.total, "r0"]
    for name, text in claims.quantities.items():
        with at("quantities", name):
            if name in names:
                raise InputError(f"{clip(name)} already has a meaning. Rename the quantity.")
            quantity(text).check(model)
        names.append(name)
    for name, formula in claims.formulas.items():
        if name in names:
            raise InputError(f"{clip(name)} already has a meaning. Rename the formula.", ("formulas", name))
        check_formula(formula, names, "formulas", name, exact=True)
        names.append(name)
    seen = set()
    for index, claim in enumerate(claims.claims):
        with at("claims", index):
            if claim.id in seen:
                raise InputError(f"the id {clip(claim.id)} is used twice. Rename one.", ("id",))
            seen.add(claim.id)
            _check_claim(claim, claims, model, names)


def load_claims(source: FilePath | Claims | Mapping[str, Any], model: ode.Model | None = None) -> Claims:
    """Read a claims file.

    Parameters
    ----------
    source : str, path, Claims or mapping
        The file, a dict with its contents, or the name of a built-in model.
    model : Model, optional
        If you give a model, the names that the claims use are checked against it.

    Returns
    -------
    Claims
        The claims, which `audit` takes.
    """
    path, text = "the claims", ""
    if not isinstance(source, Claims | Mapping):
        path = str(PAPERS / f"{source}.toml" if source in ode.builtin_models() else source)
        source, text = read_toml(path)
    with located(path, text):
        claims = source if isinstance(source, Claims) else validated(Claims, source, FORMAT, FORMAT)
        _check_format(claims)
        if model is not None:
            _check(claims, model)
    return claims
