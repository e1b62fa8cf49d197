"""The partnerships that runs built, as a survey of their people would find them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, Result, frame
from ode.dynamics import time_between_rows
from ode.model import Levels, Model, Sums, grouped, label, read_by, structure_of

from ..jobs import CONCURRENT, CURRENT, ENTRANTS, FORMED, LIFETIME, PEOPLE, RECENT, SINGLE, Job

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Survey(Result):
    """The partnerships that formed in a simulation, as a survey of sexual behaviour would find them.

    It covers the people who can have partners, over all runs. Numbers of partners are counted at the end of
    the runs, and the mixing over their whole time.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    runs : int
        The number of runs.
    strata : tuple of dict
        The levels of each stratum, in the order of the arrays.
    formed : ndarray
        `formed[i, j]` is the number of partnerships in one run that people of stratum i began with people of
        stratum j.
    intended : ndarray
        The numbers that the model's `contacts` asks for, computed from the ensemble's mean.
    lived : ndarray
        The total time that people spent in each stratum.
    kinds : dict of str to Survey
        The same survey for each of the model's own kinds of partnership, if the runs used those. In one of
        these, a person is single if she has no partner of that kind.
    """

    model: Model
    runs: int
    strata: tuple[Levels, ...]
    formed: Array
    intended: Array
    lived: Array
    _counts: Array = field(repr=False)
    _has_a_year: bool = field(repr=False)
    _doubt: Array = field(repr=False)
    kinds: dict[str, Survey] = field(default_factory=dict)
    _kind: str = field(default="", repr=False)

    def _sums(self, by: str | Sequence[str] | None) -> Sums:
        layout = structure_of(self.model)
        kept = [axis for axis in read_by(by, layout) if axis in self.strata[0]]
        return grouped(((k, "people", levels) for k, levels in enumerate(self.strata)), kept, layout)

    def to_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Give the survey as a table, with a row for each stratum.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them.

        Returns
        -------
        pandas.DataFrame
            The number of people; the shares who are single and who have several partners at once; the mean
            numbers of partners now, in the last year and in a lifetime; and the realised and intended new
            partners in a time unit. Lifetime partners are counted only for people who entered during the run.
        """
        sums = self._sums(by)
        counts, lived = sums.of(self._counts.T), sums.of(self.lived)
        with np.errstate(all="ignore"):
            each = counts / counts[PEOPLE]
            columns = {
                "people": counts[PEOPLE] / self.runs,
                "single": each[SINGLE],
                "concurrent": each[CONCURRENT],
                "partners_now": each[CURRENT],
                "partners_last_year": each[RECENT] if self._has_a_year else np.nan * each[RECENT],
                "partners_lifetime": counts[LIFETIME] / counts[ENTRANTS],
                "new_partners": sums.of(self.formed.sum(axis=1)) / lived,
                "intended": sums.of(self.intended.sum(axis=1)) / lived,
            }
        return frame({axis: [levels[axis] for levels in sums.levels] for axis in sums.strata} | columns)

    def mixing_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Give the new partners that a person of each stratum had in each other stratum.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them.

        Returns
        -------
        pandas.DataFrame
            The realised and the intended numbers, for one person in one time unit.
        """
        sums = self._sums(by)
        with np.errstate(all="ignore"):
            realised, intended = (
                sums.of(sums.of(t).T).T / sums.of(self.lived)[:, None] for t in (self.formed, self.intended)
            )
        i, j = np.nonzero((realised > 0) | (intended > 0))
        labels = {
            prefix + axis: [sums.levels[k][axis] for k in some]
            for prefix, some in (("", i), ("partner.", j))
            for axis in sums.strata
        }
        return frame(labels | {"realised": realised[i, j], "intended": intended[i, j]})

    def shortfall(self) -> str | None:
        """A sentence on the stratum that fell furthest short of its intended partnerships.

        It is None unless the shortfall is over 3%, and is more than chance can explain.
        """
        if self.kinds:
            return next(filter(None, (kind.shortfall() for kind in self.kinds.values())), None)
        formed, intended = (self.runs * table.sum(axis=1) for table in (self.formed, self.intended))
        short = np.where(
            intended - formed > (0.03 + self._doubt) * intended + 4 * np.sqrt(2 * intended),
            1 - formed / np.maximum(intended, 1e-300),
            0,
        )
        if not short.any():
            return None
        return (
            f"{label('people', self.strata[int(short.argmax())])} formed {short.max():.0%} fewer "
            f"{f'{self._kind} partnerships'.strip()} than `contacts` asks for: too often nobody was there "
            "or free, or the two were partners already. Use more people, shorter partnerships or a higher "
            "`most`."
        )

    def __str__(self) -> str:
        whole, unit = self.to_frame("total").iloc[0], self.model.time_unit
        if self._kind:
            return (
                f"{self._kind}: {1 - whole['single']:.1%} have such a partner and {whole['concurrent']:.1%} "
                f"have several. People had {whole['new_partners']:.4g} new ones a {unit}, of "
                f"{whole['intended']:.4g} intended."
            )
        overall = (
            f"At the end {whole['single']:.1%} are single and {whole['concurrent']:.1%} have several "
            f"partners. People had {whole['new_partners']:.4g} new partners a {unit}, "
            f"where `contacts` asks for {whole['intended']:.4g}."
        )
        return "\n".join([overall, *map(str, self.kinds.values())])


def _between_stops(job: Job, times: Array, states: Array, events: Array) -> Array:
    """The mean counts from each of these times to the next. They allow for the jumps at which cohorts age."""
    middles = (times[1:] + times[:-1]) / 2
    rows = (np.searchsorted(job.times, middles) - 1).clip(0, len(job.times) - 2)
    widths = np.diff(job.times)[:, None]
    means = time_between_rows(job.model, job.times, states, events) / widths
    from_centre = middles - (job.times[rows] + job.times[rows + 1]) / 2
    return (means[rows] + from_centre[:, None] * (np.diff(states, axis=0) / widths)[rows]).clip(0)


def survey_of(job: Job, counts: Array, records: Array) -> Survey:
    """`counts` has a table for each kind, and then one for all. `records` are the mean counts and events."""
    formation = job.formation
    assert formation
    stops, fine = job.stops, np.array([stop.time for stop in job.stops])
    mean, events = np.hsplit(records, [job.system.size])
    count = len(formation.strata)
    intended, lived = np.zeros((len(formation.kinds), count, count)), np.zeros(count)
    for stop, x, width in zip(stops, _between_stops(job, fine, mean, events), np.diff(fine)):
        intended += width * formation.forming(x, stop.p) * formation.terms(stop.p).shares
        lived += width * formation.sizes(x)
    # Between rows the counts are taken as straight, which is the less true the more they move.
    sizes, widths = np.array([formation.sizes(x) for x in mean]), np.diff(job.times)
    doubt = widths @ np.abs(np.diff(sizes, axis=0)) / 4 / np.maximum(lived, 1e-300)
    whole = Survey(
        job.model,
        job.runs,
        tuple(formation.strata),
        counts[:-1, :, FORMED:].sum(axis=0) / job.runs,
        intended.sum(axis=0),
        lived,
        counts[-1, :, :FORMED],
        job.survey_from >= 0,
        doubt,
    )
    kinds = {
        kind.name: replace(
            whole,
            formed=own[:, FORMED:] / job.runs,
            intended=wanted,
            _counts=own[:, :FORMED],
            _kind=kind.name,
        )
        for kind, own, wanted in zip(formation.kinds, counts, intended)
        if kind.name
    }
    return replace(whole, kinds=kinds)
