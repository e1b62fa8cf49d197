"""What can be relaxed, how a SPEC such as `waits:cv=0.5` names it, and the model that it gives."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass

import abm
import ode
from abm.networks import KINDS, NetworkSource
from ode import variants
from ode.common import InputError, clip, limits, listed, located, unknown, whole_number
from ode.formats import read_number
from ode.model import units_a_year

from .questions import Question

# The name of each kind's one setting, and its default.
_SETTINGS: dict[str, tuple[str, float] | None] = {
    "size": ("N", 2000),
    "waits": ("cv", 0.5),
    "activity": ("cv", 1),
    "sexes": None,
    "cohorts": None,
    "imports": ("rate", 1),
}
# By default, so many of the susceptible are infected from outside in a year, and partnerships last so long.
_IMPORTED_SHARE, _PARTNERSHIP_YEARS = 1e-3, 0.5


@dataclass(frozen=True)
class Relaxation:
    """`kind` is a key of `_SETTINGS`, or "network". `spec` is the text that asked for it."""

    spec: str
    kind: str
    strength: float = 0.0
    network: abm.Network | None = None

    @property
    def is_simulated(self) -> bool:
        return self.kind == "size" or self.network is not None

    def words(self, model: ode.Model) -> str:
        """What follows "with" in a sentence."""
        if self.network and self.network.forms:
            settings = self.network.name.partition(":")[2]
            return f"lasting partnerships ({settings})" if settings else "the model's lasting partnerships"
        if self.network:
            return f"the network {self.network.name}"
        return {
            "size": f"a population of {self.strength:,.0f}",
            "waits": f"waits of cv {self.strength:g}",
            "activity": f"activity classes of cv {self.strength:g}",
            "sexes": "two sexes",
            "cohorts": "birth cohorts",
            "imports": f"imports of {self.strength:,.15g} a {model.time_unit}",
            "network": "full mixing",
        }[self.kind]

    def growth(self, model: ode.Model) -> float:
        """Roughly by what factor it multiplies the number of compartments."""
        if self.kind == "waits" and self.strength != 1:
            # Those that have stages already get no more.
            plain = [c.infected for name, c in model.compartments.items() if not re.search(r"#\d", name)]
            infected = sum(plain) / len(model.names)
            return 1 + infected * (max(2, math.ceil(self.strength**-2 - 1e-9)) - 1)
        if self.kind == "cohorts":
            return 5.0
        return 2.0 if self.kind == "sexes" or (self.kind == "activity" and self.strength) else 1.0

    def refuse_at_once(self, model: ode.Model, question: Question) -> None:
        """Raise `DoesNotApply` where that is plain without rewriting the model."""
        if self.kind == "sexes":
            variants.require_one_sex(model)
        elif self.kind == "cohorts":
            variants.require_age_bands(model)
        elif self.network:
            variants.require_people(model)
        elif self.kind == "imports" and self.strength and question.needs_disease_free_state:
            raise variants.DoesNotApply(
                "with infection from outside there is no disease-free state, and so no R0 or threshold."
            )

    def applied(self, model: ode.Model, question: Question) -> tuple[ode.Model, Question]:
        """The rewritten model, and the question as it reads there. It may raise `DoesNotApply`."""
        self.refuse_at_once(model, question)
        if self.kind == "sexes":
            return question.with_sexes(model)
        if self.kind == "imports":
            return ode.with_imports(model, variants.import_rate(model) + self.strength), question
        if self.kind == "waits":
            return variants.with_waits(model, self.strength), question
        if self.kind == "activity":
            return variants.with_activity(model, self.strength), question
        return variants.with_cohorts(model) if self.kind == "cohorts" else model, question


def _strength(kind: str, text: str) -> float:
    setting = _SETTINGS[kind]
    if setting is None:
        if text.strip():
            raise InputError(f"{kind} has no settings. Write just {kind}.")
        return 0.0
    name, value = setting
    if text.strip():
        key, equals, written = map(str.strip, text.partition("="))
        if not equals or key.lower() != name.lower() or "=" in written:
            raise InputError(f"{kind} has the one setting {name}. Write it like {kind}:{name}={value:g}.")
        value = read_number(written.replace("_", ""), ".")
    if kind == "size":
        return whole_number("N", value, 2, limits.POPULATION["tau"])
    least = limits.STAGES**-0.5 if kind == "waits" else 0
    if not least <= value < math.inf:
        exponential = " An exponential wait has cv=1." if kind == "waits" else ""
        raise InputError(f"{name} must be a finite number of {least:g} or more, not {value:g}.{exponential}")
    return float(value)


def read_relaxation(spec: NetworkSource) -> Relaxation:
    if not isinstance(spec, str | os.PathLike):
        network = abm.load_network(spec)
        return Relaxation(network.name, "network", network=None if network.kind == "mixed" else network)
    text = os.fspath(spec)
    kind, _, settings = text.partition(":")
    kind = kind.strip().lower()
    with located(f"--relax {clip(text)}"):
        if kind in _SETTINGS:
            return Relaxation(text, kind, _strength(kind, settings))
        if kind not in KINDS and not os.path.exists(text) and not re.search(r"[./\\]", kind):
            raise InputError(
                f"{unknown('assumption to relax,', kind, [*_SETTINGS, *KINDS])} It is one of "
                f"{listed(_SETTINGS, last=' or ')}, or a network."
            )
        network = abm.load_network(text)
    return Relaxation(text, "network", network=None if network.kind == "mixed" else network)


def default_specs(model: ode.Model, size: float) -> list[str]:
    """`size` is the number of people whom the model stands for."""
    year = units_a_year(model) or 1.0
    return [
        "size:N=2000",
        "waits:cv=0.5",
        "activity:cv=1",
        "sexes",
        "cohorts",
        f"imports:rate={float(f'{_IMPORTED_SHARE * size / year:.1g}'):g}",
        "regular:k=6",
        "partnerships" if model.partnerships else f"partnerships:duration={_PARTNERSHIP_YEARS * year:g}",
    ]
