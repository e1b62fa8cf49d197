"""Results by year of birth, against the diagonals of a plain cohort model."""

import numpy as np
import plain_cohorts as plain
import pytest

import abm
import ode
from ode.analysis import quantity
from ode.dynamics import time_between_rows

WANTED = plain.years(12, 0.9)
# Those born in 1988 are 12 in 2000, and join the open band in 2008.
YEARS = np.arange(8)


@pytest.fixture(scope="module")
def path():
    outcomes = {"theirs": {"infection[born=1988]": 2}}
    return ode.solve(plain.model(campaigns=[plain.GIRLS], outcomes=outcomes), every=1)


def test_a_birth_cohort_is_followed_until_the_open_band(path):
    with pytest.warns(ode.Note, match="from time 2008"):
        found, two = path["I[born=1988]"], path["I[born=1988-1989]"]
    assert found[:8] == pytest.approx(WANTED[YEARS, 1, YEARS + 2]) and np.isnan(found[8:]).all()
    assert (two - found)[:8] == pytest.approx(WANTED[YEARS, 1, YEARS + 1])
    assert path["V[born=2000+]"][:12].max() == 0 < path["V[born=2000+]"][12] == path["V[12]"][12]


def test_its_events_are_counted_whatever_the_rows(path):
    each_year = np.diff(WANTED[:, 3], axis=0)[YEARS, YEARS + 2]
    with pytest.warns(ode.Note, match="only until they reach the last band"):
        assert path.cumulative("infection[born=1988]")[1:9] == pytest.approx(each_year.cumsum())
        assert ode.solve(path.model, every=6).cumulative("theirs")[-1] == pytest.approx(2 * each_year.sum())
        assert quantity("total(theirs)")(path.model) == pytest.approx(2 * each_year.sum())
    assert np.flatnonzero(np.diff(path.cumulative("girls[born=1995]"))).tolist() == [6]
    assert np.flatnonzero(np.diff(path.cumulative("ageing[born=1995]"))).tolist() == [7, 9]
    assert quantity("final(I[born=1988], 2005)")(path.model) == pytest.approx(WANTED[5, 1, 7])


def test_a_table_by_birth_adds_up_and_agrees_with_selections(path):
    table = path.to_frame("born")
    infected = table[table["compartment"] == "I"]
    assert infected.groupby("time")["count"].sum().tolist() == pytest.approx(path["I"])
    assert infected[infected["born"] == "1988"]["count"].tolist() == pytest.approx(
        WANTED[YEARS, 1, YEARS + 2]
    )
    assert infected[infected["born"] == "unknown"]["count"].tolist() == pytest.approx(WANTED[:, 1, -1])


def test_an_ensemble_gives_the_spread_and_the_events_of_a_cohort(path):
    runs = abm.simulate(path.model, runs=30, until=2006, every=1, by="born")
    assert (runs.sample_of(["V[born=1990]"])[:, 4] == runs.sample_of(["V[14]"])[:, 4]).all()
    counts, events = (
        table[table["born"] == "1990"].set_index(heading)
        for table, heading in (
            (runs.to_frame("born"), "compartment"),
            (runs.events_frame("born"), "transition"),
        )
    )
    assert counts.loc["V", "sd"].tolist() == pytest.approx(runs.sd_of(["V[born=1990]"])[:, 0])
    for name in ("infection", "girls"):
        assert events.loc[name, "mean"].iloc[-1] == pytest.approx(runs.cumulative(f"{name}[born=1990]")[-1])
    with pytest.raises(ode.InputError, match="time 2001"):
        abm.simulate(path.model, runs=2, every=2).events_frame("born")


def test_independent_types_count_each_person_of_a_cohort_once():
    document = plain.document()
    document["strata"]["type"] = {"levels": ["a", "b"], "of": ["I"], "independent": True}
    document["compartments"]["I"]["initial"] = [[count, count] for count in plain.INFECTED.tolist()]
    # The starting count of S is that of the people who have neither type.
    document["compartments"]["S"]["initial"] = (plain.SUSCEPTIBLE - plain.INFECTED).tolist()
    del document["compartments"]["V"]
    document["transitions"][-1]["from"] = ["S", "I"]
    both, alone = (ode.solve(one, until=2005, every=1) for one in (ode.load_model(document), plain.model()))
    assert both["S[born=1988]"] == pytest.approx(alone["S[born=1988]"])
    assert both["I[a,born=1988]"] == pytest.approx(alone["I[born=1988]"])
    assert both.cumulative("death[born=1988]") == pytest.approx(alone.cumulative("death[born=1988]"))
    tables = [path.to_frame("born").query("compartment == 'S'")["count"] for path in (both, alone)]
    assert tables[0].tolist() == pytest.approx(tables[1].tolist())


def test_what_cannot_tell_a_year_of_birth_is_refused(path):
    counter = plain.model(compartments=plain.document()["compartments"] | {"V": {"ages": False}})
    with pytest.raises(ode.InputError, match="do not age"):
        ode.solve(counter)["V[born=1990]"]
    with pytest.raises(ode.InputError, match="born=1995"):
        path["I[born=1995-1990]"]
    with pytest.raises(ode.InputError, match="needs birth cohorts"):
        ode.solve(ode.load_model("gurmu")).to_frame("born")


@pytest.mark.parametrize("every", [1, 0.4, 2])
def test_years_lived_allow_for_the_jumps(every):
    """Constant births and no deaths: the band 10-12 holds 2.5 years of births on average."""
    model = plain.model().with_parameters({"mu": 0, "beta": 0}).with_initial({"S": 0, "I": 0})
    path = ode.solve(model, every=every)
    lived = time_between_rows(model, path.times, path.states, path.events) @ model.select("S[10-12]")
    assert lived[path.times[:-1] >= 2004].sum() == pytest.approx(8 * 250)
