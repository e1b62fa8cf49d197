"""Each caller of the table reader, with a clean table and what that table says."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import pandas as pd
from models import sis, structured

import abm
import ode
from comparison.agreement.references import read_reference
from comparison.countries.tables import _by_age, _observations
from comparison.fitting.data.file import Data
from comparison.fitting.data.reader import read_rows
from comparison.metapopulation.table import read_communities
from ode.formats import read_age_weights
from ode.formats.parameter_files import read_parameters

STRATA = {"sex": ["f", "m"], "age": ["0-4", "5-9", "10-14", "15+"]}
RING = [("Ama", "Kofi"), ("Kofi", "Esi"), ("Esi", "Yaw"), ("Yaw", "Ama")]


class Caller(NamedTuple):
    read: Callable
    text: str
    expected: object

    @property
    def rows(self):
        return [line.split(",") for line in self.text.split()]


@cache
def calendar_model():
    return sis(10, 1, 2, time_unit="year", start_time=2000)


@cache
def stratified_model():
    return structured({"S": 8}, [("death", "S", None, "1")], strata=STRATA)


def parameters(path):
    return read_parameters(path, calendar_model())


def _parameter(path, **keys):
    table = {"c": {"file": str(path), **keys}}
    return structured({"S": 8}, [("death", "S", None, "1")], strata=STRATA, parameters=table, format=3)


def by(*strata, **keys):
    return lambda path: list(_parameter(path, by=list(strata), **keys).values.values())


def series(path):
    found = _parameter(path, between="steps").parameters["c"].series
    return list(zip(found.at, found.values))


def trajectory(path):
    found = read_reference(path, calendar_model())
    return list(zip(found.times.tolist(), found.states[:, found.names.index("I")].tolist()))


def observations(path):
    data = Data(file="t", time="year", value="c", quantity="I", noise="normal", sd=1)
    found = read_rows(path, data, calendar_model(), None, counts_events=False)
    return list(zip(found.times.tolist(), found.values.tolist()))


def observations_by_age(path):
    data = Data(file="t", value="c", quantity="S", noise="normal", sd=1)
    found = read_rows(path, data, stratified_model(), None, counts_events=False)
    return [
        (*shares.levels.get("age", ()), value) for shares, value in zip(found.shares, found.values.tolist())
    ]


def edges(path):
    found = abm.load_network(path)
    return sorted("-".join(sorted(str(found.labels[k]) for k in pair)) for pair in found.edges)


def nodes(path):
    graph = path.with_name("ring.csv")
    pd.DataFrame(RING, columns=["from", "to"]).to_csv(graph, index=False)
    found = abm.load_network(graph, nodes=path)
    return dict(zip(found.labels, found.attributes.get("sex", ())))


def cancers(path):
    found = _by_age(*_observations(path), math.inf)
    return list(zip(found.labels, found.values.tolist()))


def communities(path):
    return [(one.name, one.size, one.values["beta"]) for one in read_communities(path, calendar_model())]


def printed(path):
    return ode.from_equations("dS/dt = -beta S - gamma S\nS(0) = 1\n", parameters=path).values


RATES = {"beta": 0.75, "gamma": 3}
IN_TIME = [(2010, 0.75), (2011, 3), (2012, 5)]
BY_AGE = [("0-4", 0.75), ("5-9", 3), ("10-14", 5), ("15+", 7)]
_AGES = "0-4,0.75 5-9,3 10-14,5 15+,7"
CALLERS = {
    "parameters": Caller(parameters, "name,value beta,0.75 gamma,3", RATES),
    "parameters across": Caller(parameters, "beta,gamma 0.75,3", RATES),
    "printed parameters": Caller(printed, "parameter,value beta,0.75 gamma,3", RATES),
    "values by age": Caller(by("age"), f"age,c {_AGES}", [0.75, 3, 5, 7]),
    "wide values": Caller(
        by("sex", "age"), "sex,0-4,5-9,10-14,15+ f,0.75,3,5,7 m,2,4,6,8", [0.75, 3, 5, 7, 2, 4, 6, 8]
    ),
    "chosen values": Caller(by("sex", where={"town": "B"}), "town,sex,c A,f,9 B,f,0.75 B,m,3", [0.75, 3]),
    "series": Caller(series, "year,c 2010,0.75 2011,3 2012,5", IN_TIME),
    "standard population": Caller(read_age_weights, f"age,weight {_AGES}", dict(BY_AGE)),
    "trajectory": Caller(trajectory, "year,I 2010,0.75 2011,3 2012,5", IN_TIME),
    "long trajectory": Caller(trajectory, "time,compartment,count 2010,I,0.75 2011,I,3 2012,I,5", IN_TIME),
    "observations": Caller(observations, "year,c 2010,0.75 2011,3 2012,5", IN_TIME),
    "observations by age": Caller(observations_by_age, f"age,c {_AGES}", BY_AGE),
    "numbered edges": Caller(edges, "from,to 5,6 6,7 7,8 8,5", ["5-6", "5-8", "6-7", "7-8"]),
    "named edges": Caller(
        edges, "from,to Ama,Kofi Kofi,Esi Esi,Yaw Yaw,Ama", ["Ama-Kofi", "Ama-Yaw", "Esi-Kofi", "Esi-Yaw"]
    ),
    "nodes": Caller(
        nodes, "id,sex Ama,f Kofi,m Esi,f Yaw,m", {"Ama": "f", "Kofi": "m", "Esi": "f", "Yaw": "m"}
    ),
    "communities": Caller(
        communities,
        "name,size,beta Hill,200,0.75 Lake,350,3 Port,90,5",
        [("Hill", 200, 0.75), ("Lake", 350, 3), ("Port", 90, 5)],
    ),
    "cancers": Caller(cancers, "age,year,value 0-4,2020,0.75 5-9,2020,3 10-14,2020,5 15+,2020,7", BY_AGE),
}
