"""A country's population as the model would carry it forward, and the migration that keeps it at the UN's."""

from __future__ import annotations

import numpy as np

from ode.common import Array

from .tables import AGES, YEARS, Country

_WIDTH, _STEPS_A_YEAR, _ROUNDS = 5, 2, 6
# Moving a share of a band in a period counts as much as missing the UN's number by this multiple of that
# share.
_PENALTY = 0.2
# The youngest band's miss counts little. Its death rate is one number, although infants die far more often.
_WEIGHTS = np.where(AGES > 0, 1.0, 0.1)


class Projection:
    """A state has the axes (sex, class). A class is a single year of age with `cohorts`, and else a band.

    With cohorts, everybody becomes a year older at once. The ages are those of the UN's tables just before
    that happens, so the bands are compared with the UN's then.
    """

    def __init__(self, country: Country, cohorts: bool) -> None:
        self.country, self.cohorts, self.people = country, cohorts, country.people.clip(1)
        self.bands = np.arange(AGES[-1] + 1) // _WIDTH if cohorts else np.arange(len(AGES))
        self.members = np.equal.outer(self.bands, np.arange(len(AGES))) * 1.0
        # It divides a band's number equally among its classes.
        self.spread = (self.members / self.members.sum(axis=0)).T
        self.moving_up = np.zeros_like(country.mortality) if cohorts else self._rates_of_ageing()

    def _rates_of_ageing(self) -> Array:
        """In a period, those who leave a band are the cohort that began the period in it."""
        people, half = self.people, _WIDTH / 2
        leaving = np.sqrt(people[:, :-1, :-1] * people[:, 1:, 1:])
        # The open band holds earlier cohorts too.
        leaving[:, -1] = people[:, -2, :-1] * np.exp(-half * self.country.mortality[:, -2])
        rates = leaving / (half * (people[:, :-1, :-1] + people[:, :-1, 1:]))
        return np.concatenate([rates, np.zeros_like(rates[:, :1])], axis=1)

    def _aged(self, state: Array) -> Array:
        if not self.cohorts:
            return state
        older = np.zeros_like(state)
        older[..., 1:] = state[..., :-1]
        older[..., -1] += state[..., -1]
        return older

    @property
    def first_people(self) -> Array:
        """The model's bands at its start, as (sex, band)."""
        return self._aged(self.people[..., 0] @ self.spread) @ self.members

    def _carried(self, state: Array, period: int, arriving: Array, leaving: Array) -> Array:
        """The state at the period's end, by the Runge-Kutta method. It may have a first axis for several."""
        country, step = self.country, 1 / _STEPS_A_YEAR
        up, boys = self.moving_up[..., period][:, self.bands], country.boys_for_a_girl[period]
        exits = up + (country.mortality[..., period] + leaving)[:, self.bands]
        births = np.outer(country.fertility[self.bands, period], [1, boys]) / (1 + boys)
        arrivals = arriving @ self.spread

        def change(x: Array) -> Array:
            slope = arrivals - exits * x
            slope[..., 1:] += (up * x)[..., :-1]
            slope[..., 0] += x[..., 0, :] @ births
            return slope

        for k in range(_WIDTH * _STEPS_A_YEAR):
            if k and not k % _STEPS_A_YEAR:
                state = self._aged(state)
            a = change(state)
            b = change(state + step / 2 * a)
            c = change(state + step / 2 * b)
            state = state + step / 6 * (a + 2 * b + 2 * c + change(state + step * c))
        return state

    def migration(self) -> tuple[Array, Array]:
        """The arrivals a year and the rate of leaving that bring each band near the UN's number at the end of
        each period. Both have the axes (sex, band, period).

        An exact match would need arrivals in one band and departures in the next, which would replace
        vaccinated people by unvaccinated ones. So this is a ridge regression, which keeps migration small.
        """
        arriving, leaving = np.zeros((2, *self.country.mortality.shape))
        state, shape = self.first_people @ self.spread, self.first_people.shape
        one_each = np.eye(self.first_people.size).reshape(-1, *shape)
        for period in range(len(YEARS) - 1):
            net, wanted = np.zeros(shape), self.people[..., period + 1]
            mean = (state @ self.members + wanted) / 2
            responses = self._carried(0 * one_each @ self.spread, period, one_each, net) @ self.members
            weights, penalties = (_WEIGHTS / wanted).ravel(), (_PENALTY * _WIDTH / mean).ravel()
            design = np.vstack([weights[:, None] * responses.reshape(net.size, -1).T, np.diag(penalties)])
            solver = np.linalg.pinv(design)
            for _ in range(_ROUNDS):
                arriving[..., period], leaving[..., period] = net.clip(0), (-net).clip(0) / mean
                end = self._carried(state, period, arriving[..., period], leaving[..., period])
                short = (wanted - end @ self.members).ravel()
                net += (solver @ np.append(weights * short, -penalties * net.ravel())).reshape(shape)
            state = self._aged(end)
        return arriving, leaving
