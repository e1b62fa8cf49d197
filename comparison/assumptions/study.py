"""Relax one assumption at a time, and see what becomes of a result."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import abm
import ode
from abm.networks import NetworkSource
from abm.running import ENGINES, Tasks, run_tasks
from ode.analysis import with_whole_counts
from ode.common import Array, InputError, TooLarge, note, sizes, unknown, whole_number
from ode.model import copies_of
from ode.variants import DoesNotApply, not_people, with_transmission_factor

from .by_ode import Answer, Variant, Work, do_task, endemic_counts, from_arrays, prevalence_at, restarted
from .by_runs import Individuals
from .questions import NoCriticalValue, Question, read_question
from .relaxations import Relaxation, default_specs, read_relaxation
from .result import Assumption, Robustness

# In a large model, an ensemble is taken to cost as much as this many solutions of the ODE.
_SOLUTIONS_AN_ENSEMBLE = 10


@dataclass
class _Row:
    """One relaxation while it is worked on. `answers` are without recalibration, and then with it."""

    relaxation: Relaxation
    variant: Variant | None = None
    answers: dict[bool, Answer] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    method: str = "ODE"

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Notes become remarks, and a refusal becomes the answer."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ode.Note)
            try:
                yield
            except DoesNotApply as error:
                self.answers = dict.fromkeys((False, True), Answer("does not apply", None, str(error)))
            except InputError as error:
                self.answers = dict.fromkeys((False, True), Answer.refused(error))
        for one in caught:
            if issubclass(one.category, ode.Note):
                self.remarks.append(str(one.message))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)

    def assumption(self, baseline: ode.Model, work: Work) -> Assumption:
        plain, fair = self.answers[False], self.answers[True]
        numbers: dict[str, Any] = {}
        if plain.estimate:
            numbers |= vars(plain.estimate)
        if fair.estimate:
            keys = ("recalibrated", "recalibrated_low", "recalibrated_high")
            numbers |= zip(keys, vars(fair.estimate).values())
        model = recalibrated = None
        if self.variant and plain.status != "does not apply":
            model, question = self.variant
            if fair.factor:
                scaled, name = with_transmission_factor(model)
                recalibrated = scaled.with_parameters({name: fair.factor.value}, "recalibrated")
            if self.method == "ODE" and work.is_at_endemic:
                model = work.started(model, question) if plain.estimate else model
                recalibrated = (
                    work.started(recalibrated, question) if recalibrated and fair.estimate else None
                )
        was_tried = {plain.status, fair.status} & {"computed", "no critical value"}
        return Assumption(
            self.relaxation.spec,
            self.relaxation.words(baseline),
            plain.status,
            plain.reason,
            recalibrated_status=fair.status,
            recalibrated_reason=fair.reason,
            factor=fair.factor.value if fair.factor else None,
            method=self.method if was_tried else "",
            remarks=tuple(dict.fromkeys(self.remarks)) if was_tried else (),
            model=model,
            recalibrated_model=recalibrated,
            **numbers,
        )


def _endemic(model: ode.Model) -> tuple[Array | None, str]:
    """The baseline's endemic state, or why nothing can be recalibrated."""
    try:
        sizes.check_cost(
            "the recalibration", len(model.names), "compartments", sizes.RECALIBRATION_COMPARTMENTS
        )
        x = endemic_counts(model)
    except InputError as error:
        return None, str(error)
    if x is not None and prevalence_at(model, x) > 0:
        return x, ""
    cure = "Choose values at which infection persists."
    if "endemic" in model.scenarios:
        cure = "For one that has, take the scenario endemic as the baseline."
    return None, f"the baseline has no endemic prevalence to match. {cure}"


def _size(model: ode.Model, question: Question, endemic: Array | None) -> float:
    """The number of people whom the result is about, in the units in which `with_imports` counts."""
    x = endemic if endemic is not None and not question.quantity.over_time else model.initial
    size = float(x @ ~not_people(model)) / copies_of(model)
    if model.population is None:
        return size
    return float(size * with_whole_counts(model).scale / model.scale)


def _rewrite(row: _Row, model: ode.Model, question: Question, is_asked_for: bool) -> None:
    relaxation = row.relaxation
    with row.attempt():
        # R0 on a network has a cost limit of its own, and needs no ensemble.
        if not (is_asked_for or (relaxation.is_simulated and question.needs_disease_free_state)):
            relaxation.refuse_at_once(model, question)
            work = len(model.names) * relaxation.growth(model) * question.solutions
            work *= _SOLUTIONS_AN_ENSEMBLE if relaxation.is_simulated else 1
            try:
                sizes.check_cost("it", work, "compartments times solutions", sizes.ROBUSTNESS_WORK)
            except TooLarge as refusal:
                raise TooLarge(f"{refusal} Or name it, with --relax {relaxation.spec}.") from None
        row.variant = Variant(*relaxation.applied(model, question))


def _by_ode(rows: list[_Row], work: Work, why_not: str, label: str) -> None:
    tasks = []
    for index, row in enumerate(rows):
        size = len(work.variants[index].model.names)
        tasks.append((index, False))
        try:
            if why_not:
                raise InputError(why_not)
            sizes.check_cost("the recalibration", size, "compartments", sizes.RECALIBRATION_COMPARTMENTS)
            tasks.append((index, True))
        except InputError as error:
            row.answers[True] = Answer.refused(error)
    # These tasks are Python code, so more threads would not help. A cluster still shares them out.
    with abm.execution(workers=1):
        found = run_tasks(Tasks(label, do_task, work, tuple(tasks))) if tasks else []
    for (index, recalibrate), arrays in zip(tasks, found):
        rows[index].answers[recalibrate] = from_arrays(arrays)


def _by_runs(row: _Row, endemic: Array | None, why_not: str, **options: Any) -> None:
    assert row.variant
    model, question = row.variant
    row.method = "network theory" if question.needs_disease_free_state else "simulation"
    with row.attempt():
        individuals = Individuals(model, question, row.relaxation, endemic, **options)
        row.answers[False] = individuals.answer(False)
        row.answers[True] = Answer("not computed", None, why_not)
        if row.answers[False].status == "not computed" and question.needs_disease_free_state:
            row.answers[True] = row.answers[False]
        elif not why_not:
            row.answers[True] = individuals.answer(True)
        if not question.needs_disease_free_state:
            start = model if endemic is None or question.quantity.over_time else model.with_initial(endemic)
            row.variant = Variant(individuals.sized(start), question)


def robustness(
    model: ode.Model,
    quantity: str = "r0",
    *,
    scenario: str | None = None,
    relax: NetworkSource | Sequence[NetworkSource] = None,
    start: str = "model",
    population: int | None = None,
    introduce: Mapping[str, int] | None = None,
    runs: int | None = None,
    seed: int = 1,
    engine: str | None = None,
) -> Robustness:
    """Find which assumptions a result rests on, by relaxing one at a time.

    Each assumption gives two values: with the parameters unchanged, and with transmission rescaled to give
    the baseline's endemic prevalence. The second is the fair comparison, because the richer model would have
    been fitted to the same data.

    Parameters
    ----------
    model : Model
        The baseline model.
    quantity : str, default "r0"
        Any quantity that a claim can use, such as "endemic(I)" or "total(cancers, 2100)", or
        "critical(NAME)" for the value of a parameter at which R0 is 1.
    scenario : str, optional
        One of the model's scenarios. The result is then its effect: the quantity with it, less the quantity
        without it.
    relax : str, Network or sequence of them, optional
        What to relax: "size:N=2000", "waits:cv=0.5", "activity:cv=1", "sexes", "cohorts", "imports:rate=1",
        or any network that `load_network` takes. By default each is tried, as far as it is affordable.
    start : str, default "model"
        The initial state, as in `prepare`. With "endemic", each rewritten model starts at its own.
    population : int, optional
        The number of people to scale the baseline to.
    introduce : mapping of str to int, optional
        People to move into infected compartments at the start, such as `{"I": 1}`.
    runs : int, optional
        The number of runs in each ensemble. By default it is from 10 to 1,000, by what a run costs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine for a finite population. By default it is "gillespie", or "tau" in a large one.

    Returns
    -------
    Robustness
        The baseline's value, both values for each assumption, and each rewritten model.

    Examples
    --------
    >>> found = robustness(load_model("gurmu", scenario="endemic"), "r0", relax="activity:cv=1")
    >>> round(found.assumptions[0].value / found.baseline, 6)
    2.0
    """
    asked = [spec for spec in (relax if isinstance(relax, list | tuple) else [relax]) if spec is not None]
    relaxations = [read_relaxation(spec) for spec in asked]
    question = read_question(model, quantity, scenario)
    runs = None if runs is None else whole_number("runs", runs, 2)
    options = {"runs": runs, "seed": whole_number("seed", seed, 0), "engine": engine}
    if engine not in (None, *ENGINES[1:]):
        raise unknown("stochastic engine", str(engine), ENGINES[1:])
    is_at_endemic = start == "endemic"
    model = ode.prepare(
        model, start=start, population=population, introduce=None if is_at_endemic else introduce
    )
    model = restarted(model, question, introduce) if is_at_endemic else model
    values: list[float] = []
    try:
        values = [question.of_one(side) for side in question.sides(model)]
    except NoCriticalValue:
        if scenario:
            raise
    endemic, why_not = _endemic(model)
    if why_not:
        note(f"nothing is recalibrated: {why_not}")
    prevalence = None if endemic is None else prevalence_at(model, endemic)
    if not asked:
        relaxations = list(map(read_relaxation, default_specs(model, _size(model, question, endemic))))
    rows = [_Row(relaxation) for relaxation in relaxations]
    for row in rows:
        _rewrite(row, model, question, bool(asked))
    exact = [row for row in rows if row.variant and not row.relaxation.is_simulated]
    variants = tuple(row.variant for row in exact if row.variant)
    work = Work(variants, prevalence, is_at_endemic, introduce, sizes.allowed(1e6) / 1e6)
    _by_ode(exact, work, why_not, f"{model.name}, ODEs")
    for row in rows:
        if row.variant and row.relaxation.is_simulated:
            _by_runs(row, endemic, why_not, **options)
    return Robustness(
        model,
        f"critical({question.critical})" if question.critical else quantity.strip(),
        scenario,
        values[1] - values[0] if scenario else next(iter(values), None),
        prevalence,
        tuple(row.assumption(model, work) for row in rows),
        values[0] if scenario else None,
    )
