"""What happened to each woman, and who infected whom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from ode.common import Array, InputError, Result, frame, unknown
from ode.dynamics import events_of, system_of, tally_weights
from ode.model import Model, read_by, structure_of, types_of

from ..networks import Network

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class MeasuredR(Result):
    """The mean number of people that one case infected, as measured in simulated histories.

    Attributes
    ----------
    value : float
        The mean.
    low : float
        The lower limit of the 95% interval.
    high : float
        The upper limit of the 95% interval.
    cases : int
        The number of cases that the mean is over.
    unfinished : int
        How many of them were still infected when the run ended. If there are many, `value` is too low.
    """

    value: float
    low: float
    high: float
    cases: int
    unfinished: int


@dataclass(frozen=True, eq=False)
class Histories(Result):
    """Everything that happened to each person, from `simulate(histories=True)`.

    People are numbered from 0 within each run. On a given graph, person i starts at its i-th node. The times
    in the tables are the model's own, so they begin at its `start_time`.

    With independent types, the tables have a column for that stratum, and a case is an infection with one
    type. An event in a person's life, such as her death, has one row and no type. Its compartments are then
    those for all the types concerned, joined by " & ".

    Attributes
    ----------
    model : Model
        The model that the result is for.
    network : Network or None
        The contact network, or None for a well-mixed population.
    end_time : float
        The time at which the runs ended.
    """

    model: Model
    network: Network | None
    end_time: float
    _first: Array = field(repr=False)
    _log: Array = field(repr=False)
    _alive: Array = field(repr=False)
    _pairs: Array = field(repr=False)

    @cached_property
    def _ends(self) -> Array:
        """The compartment that each kind of event takes from and gives to; -1 for none."""
        changes = [event.change for event in events_of(self.model)]
        return np.array(
            [[next((i for i, s in c.items() if s * sign > 0), -1) for sign in (-1, 1)] for c in changes]
        )

    def _named(self, compartments: Array) -> Array:
        return np.array([*(name.partition("#")[0] for name in self.model.names), None], dtype=object)[
            compartments
        ]

    @cached_property
    def _types(self) -> Array:
        """The number of each compartment's independent type, or else 0. The last is that of no
        compartment.
        """
        pools = types_of(self.model)
        return np.append(pools.type if pools else np.zeros(len(self.model.names), int), 0)

    def _type_column(self, numbers: Array) -> dict[str, Array]:
        layout = structure_of(self.model)
        if layout is None or layout.types is None:
            return {}
        return {layout.types.name: np.array(layout.types.levels, dtype=object)[numbers]}

    def women(self) -> pd.DataFrame:
        """The people present at the start, with the columns run, woman, compartment and node."""
        run, woman, compartment = self._first[self._first[:, 2] < len(self.model.names)].T
        labels = self.network.labels if self.network else ()
        nodes = [labels[k] if k < len(labels) else None for k in woman]
        table = {"run": run, "woman": woman, "compartment": self._named(compartment), "node": nodes}
        return frame(table | self._type_column(self._types[compartment]))

    def to_frame(self) -> pd.DataFrame:
        """Every event, with the columns run, time, woman, transition, from, to and infector."""
        table = self._by_type()
        personal = table.pop("#personal")
        if personal.any():
            rows = table[personal]
            events = rows.groupby(["run", "time", "woman", "transition"], sort=False).ngroup().to_numpy()
            firsts = rows.index[np.unique(events, return_index=True)[1]]
            for end in ("from", "to"):
                names: list[list[str]] = [[] for _ in firsts]
                for event, name in zip(events.tolist(), rows[end].fillna("")):
                    names[event].append(name)
                table.loc[firsts, end] = [" & ".join(filter(None, some)) or None for some in names]
            table.loc[firsts, list(self._type_column(np.zeros(0, int)))] = None
            table = table.drop(rows.index.difference(firsts))
        return table.drop(columns="#type").reset_index(drop=True)

    def _by_type(self) -> pd.DataFrame:
        """With a row for each independent type that an event concerns, and two columns for our own use."""
        run, woman, event, infector = self._log[:, [0, 2, 3, 4]].astype(np.int64).T
        groups = np.array([event.group for event in events_of(self.model)], dtype=object)
        source, target = self._named(self._ends[event].T)
        times = self.model.start_time + self._log[:, 1]
        table = frame({"run": run, "time": times, "woman": woman, "transition": groups[event]})
        table["from"], table["to"], table["infector"] = source, target, infector
        table["infector"] = table["infector"].astype("Int64").mask(infector < 0)
        shown, personal = np.array([(bool(one.labels), one.personal) for one in events_of(self.model)]).T
        types = self._types[self._ends.max(axis=1)[event]]
        table = table.assign(**self._type_column(types), **{"#type": types, "#personal": personal[event]})
        return table[shown[event]].reset_index(drop=True)

    def infections(self) -> pd.DataFrame:
        """The events that are infections, which show who infected whom.

        The infector is missing for an infection from outside the population. With strata, the column
        `infector_in` gives her compartment at that moment.
        """
        table = self._by_type()
        names = [transition.name for transition in self.model.transitions if transition.infection]
        if self.model.strata:
            table["infector_in"] = self._infectors_compartments(table)
        return (
            table[table["transition"].isin(names)].drop(columns=["#type", "#personal"]).reset_index(drop=True)
        )

    def _infectors_compartments(self, table: pd.DataFrame) -> list[str | None]:
        slots = np.minimum(self._first[:, 2], len(self.model.names))
        keys = np.column_stack([self._first[:, :2], self._types[slots]])
        now = dict(zip(map(tuple, keys.tolist()), self._named(slots)))
        found = []
        for run, woman, type_, target, infector in zip(
            table["run"], table["woman"], table["#type"], table["to"], table["infector"].fillna(-1)
        ):
            found.append(now.get((run, infector, type_)))
            now[run, woman, type_] = target
        return found

    def who_infected_whom(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Count the infections from each stratum to each other, over all runs.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart. By default all are.

        Returns
        -------
        pandas.DataFrame
            A row for each pair of the infector's levels and the infected person's levels, at the moment of
            infection.
        """
        layout = structure_of(self.model)
        if layout is None or not layout.personal:
            raise InputError(
                f"{self.model.name} has no strata of people. `infections` lists who infected whom."
            )
        table, axes = (
            self.infections().dropna(subset="infector_in"),
            [a for a in read_by(by, layout) if a in layout.personal] or layout.personal,
        )
        columns = {
            prefix + axis: [layout.cells[name].levels[axis] for name in table[column]]
            for prefix, column in (("infector.", "infector_in"), ("", "to"))
            for axis in axes
        }
        return frame(columns).value_counts(sort=False).rename("infections").reset_index()

    @cached_property
    def _cases(self) -> tuple[list[list[Any]], Array]:
        """The cases, and for each event the case during which it happened to her (-1 for none)."""
        infected = [*system_of(self.model).infected.tolist(), False]
        ends, types = self._ends.tolist(), self._types.tolist()
        cases: list[list[Any]] = [
            [r, w, 0.0, np.nan, 0, 0, types[c]] for r, w, c in self._first.tolist() if infected[c]
        ]
        current = {(case[0], case[1], case[6]): k for k, case in enumerate(cases)}
        during = np.full(len(self._log), -1)
        for row, (run, time, woman, event, infector) in enumerate(self._log.tolist()):
            source, target = ends[int(event)]
            key = int(run), int(woman), types[max(source, target)]
            if infected[source]:
                during[row] = current[key]
                if not infected[target]:
                    cases[current.pop(key)][3] = time
            elif infected[target]:
                parent = cases[current[int(run), int(infector), key[2]]] if infector >= 0 else None
                if parent:
                    parent[5] += 1
                current[key] = len(cases)
                cases.append([*key[:2], time, np.nan, parent[4] + 1 if parent else 0, 0, key[2]])
        return cases, during

    def cases(self) -> pd.DataFrame:
        """Each episode of infection, with the columns run, woman, start, end, generation and offspring.

        The end is missing if the person was still infected when the run ended.
        """
        cases = self._spells()
        cases[["start", "end"]] += self.model.start_time
        return cases

    def _spells(self) -> pd.DataFrame:
        spells = frame(self._cases[0], ["run", "woman", "start", "end", "generation", "offspring", "#type"])
        return spells.assign(**self._type_column(spells.pop("#type").to_numpy(int)))

    def offspring_distribution(self, *, generation: int | None = None) -> pd.DataFrame:
        """Count the cases that infected 0, 1, 2 and more other people.

        Parameters
        ----------
        generation : int, optional
            Count only the cases of this generation. By default all cases are counted.

        Returns
        -------
        pandas.DataFrame
            The columns are offspring, cases and share.
        """
        cases = self.cases()
        chosen = cases if generation is None else cases[cases["generation"] == generation]
        counts = np.bincount(chosen["offspring"].to_numpy(dtype=np.int64))
        return frame(
            {
                "offspring": np.arange(len(counts)),
                "cases": counts,
                "share": counts / max(int(counts.sum()), 1),
            }
        )

    def reproduction_number(self, *, generation: int = 1) -> MeasuredR:
        """Measure the mean number of people that a case infects.

        Parameters
        ----------
        generation : int, default 1
            The generation of cases to use. Generation 0 is the people infected at the start. On a network,
            generation 1 is the first that has a typical number of partners.

        Returns
        -------
        MeasuredR
            The mean, with its 95% interval.
        """
        cases = self.cases()
        chosen = cases[cases["generation"] == generation]
        if len(chosen) < 2:
            raise InputError(
                f"there are fewer than two cases of generation {generation}. Simulate more runs."
            )
        mean = float(chosen["offspring"].mean())
        # Cases of one run are related, so the runs are the independent units where there are enough.
        residuals = chosen["offspring"] - mean
        residuals = residuals.groupby(chosen["run"]).sum() if chosen["run"].nunique() >= 30 else residuals
        half = 1.96 * float(np.sqrt((residuals**2).sum())) / len(chosen)
        return MeasuredR(mean, mean - half, mean + half, len(chosen), int(chosen["end"].isna().sum()))

    def time_to(self, name: str = "cancers") -> pd.DataFrame:
        """Give the time from infection to an outcome, for each infection that began during a run.

        Parameters
        ----------
        name : str, default "cancers"
            An outcome, a transition or a compartment.

        Returns
        -------
        pandas.DataFrame
            The columns are run, woman, start, delay and fate. The fate is "reached", "ended" if the infection
            ended first, or "censored" if the run ended first. The delay is the time until that happened.
        """
        if name.partition("[")[0] in self.model.sums("total").names and name not in self.model.outcomes:
            inside = np.append(self.model.select(name), False)[self._ends]
            counts = inside[:, 1] & ~inside[:, 0]
        else:
            counts = tally_weights(self.model, name, self.model.values).by_event != 0
        during, cases = self._cases[1], self._spells()
        rows = np.flatnonzero(counts[self._log[:, 3].astype(int)] & (during >= 0))
        reached = np.full(len(cases), np.inf)
        np.minimum.at(reached, during[rows], self._log[rows, 1])
        cases["fate"] = np.where(
            reached < np.inf, "reached", np.where(cases["end"].isna(), "censored", "ended")
        )
        ended = cases["end"].astype(float).fillna(self.end_time - self.model.start_time)
        cases["delay"] = np.minimum(reached, ended) - cases["start"]
        acquired = cases["start"] > 0
        cases["start"] += self.model.start_time
        columns = ["run", "woman", "start", "delay", "fate", *self._type_column(np.zeros(0, int))]
        return cases.loc[acquired, columns].reset_index(drop=True)

    def graph(self, run: int = 0) -> Any:
        """Give the network at the end of a run.

        Parameters
        ----------
        run : int, default 0
            The number of the run.

        Returns
        -------
        networkx.Graph
            The living people and their partnerships. Each node has the attribute `compartment`.
        """
        import networkx as nx

        if len(self._first) and run not in self._first[:, 0] and run not in self._log[:, 0]:
            raise unknown("run", str(run), map(str, np.unique(self._first[:, 0])))
        graph = nx.Graph()
        alive = self._alive[self._alive[:, 0] == run].tolist()
        names = self._named(np.arange(len(self.model.names)))
        for woman, rows in groupby(alive, lambda row: row[1]):
            graph.add_node(woman, compartment=" & ".join(names[row[2]] for row in rows))
        graph.add_edges_from(self._pairs[self._pairs[:, 0] == run, 1:].tolist())
        return graph

    def __str__(self) -> str:
        return f"{len(self._log):,} events of {self.model.name}"
