"""The UN's tables give one demography in every layout. The expected figures come from formulas."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_country import BANDS, NAME, people, write_folder

import hpvlab
from comparison.countries import read_country
from comparison.countries.prospects import _people
from comparison.countries.sources import Cells
from ode.common import sizes

AGES, YEARS, MOTHERS = np.arange(101), np.arange(1950, 2101), np.arange(10, 55)
OTHER = "Côte Un, Republic of"


def thousands(age, time, sex):
    """A straight line in time, so that it is known on any day."""
    return (120 - age) * (1 + sex / 10) + (time - 1950) * (1 + age % 3)


def death_rate(age, year, sex):
    return 0.001 * (1 + age + sex) + 0.0001 * (year % 4)


def children(year):
    return 7 - (year - 1950) / 32


def percent(age):
    return 100 * (23 - abs(age - 32)) / 529


def long_table(ages, years, **columns):
    year, age = (part.ravel() for part in np.meshgrid(years, ages, indexing="ij"))
    values = {name: value(age, year) + 0.0 * age for name, value in columns.items()}
    own = pd.DataFrame({"name": NAME, "year": year, "age": age} | values)
    return pd.concat([own[:3].assign(name=OTHER), own])


def tables(passed, first=1950):
    counts = {f"pop{s}": lambda a, y, k=k: thousands(a, y + passed, k) for k, s in enumerate("FM")}
    rates = {f"mx{s}": lambda a, y, k=k: death_rate(a, y, k) for k, s in enumerate("FM")}
    births = long_table([0], YEARS, tfr=lambda a, y: children(y), srb=lambda a, y: 1.04).drop(columns="age")
    return (
        long_table(AGES, np.arange(first, 2101), **counts),
        long_table(AGES, YEARS, **rates),
        long_table(MOTHERS, YEARS, pasfr=lambda a, y: percent(a)),
        births,
    )


def halves(table):
    own = table.name == NAME
    return table[~own | (table.year < 2024)], table[own & (table.year >= 2024)]


def write_wide(folder, ending=""):
    counts, rates, mothers, births = tables(1, first=1949)
    files = {"percentASFR": (mothers, "pasfr"), "sexRatio": (births, "srb")}
    for stem, table in (("popF", counts), ("popM", counts), ("tfr", births)):
        files |= {name: (half, stem) for name, half in zip((stem, f"{stem}projMed"), halves(table))}
    for stem, (table, column) in (files | {"mxF": (rates, "mxF"), "mxM": (rates, "mxM")}).items():
        index = ["name", "age"] if "age" in table else ["name"]
        wide = table.pivot(index=index, columns="year", values=column).fillna(1).reset_index()
        wide.rename(columns={"name": "country"}).to_csv(folder / f"{stem}{ending}.txt", sep="\t", index=False)


def write_long(folder):
    """As R's write.csv does, with the rows' numbers."""
    counts, rates, mothers, births = tables(1, first=1949)
    stems = ["popAge", "popprojAge", "tfr", "tfrproj", "mx", "percentASFR", "sexRatio"]
    for stem, table in zip(stems, [*halves(counts), *halves(births), rates, mothers, births]):
        table.set_axis(range(1, len(table) + 1)).to_csv(folder / f"{stem}1dt.csv", quoting=2)


def write_downloads(folder, day=""):
    counts, rates, mothers, births = tables(0 if day else 0.5)
    headings = {
        "name": "Location",
        "year": "Time",
        "age": "AgeGrpStart",
        "popF": "PopFemale",
        "popM": "PopMale",
    }

    def save(stem, table):
        table = table.rename(columns=headings)
        table.insert(0, "Notes", "")
        table.insert(2, "Variant", table.pop("Variant") if "Variant" in table else "Medium")
        text = table.to_csv(index=False).encode("utf-8-sig")
        (folder / f"WPP2024_{stem}.csv.gz").write_bytes(gzip.compress(text, 1))

    for span, some, their in zip(("1950-2023", "2024-2100"), halves(counts), halves(rates)):
        save(f"Population{day}BySingleAgeSex_Medium_{span}", some)
        for sex in ("Female", "Male"):
            save(f"Life_Table_Complete_Medium_{sex}_{span}", their.assign(Sex=sex, mx=their[f"mx{sex[0]}"]))
    save(
        "Fertility_by_Age1",
        pd.concat([mothers.assign(Variant="Medium"), mothers[-9:].assign(Variant="High", pasfr=1)]),
    )
    save("Demographic_Indicators_Medium", births.assign(srb=100 * births.srb))


@pytest.fixture
def folder(tmp_path):
    """With the cancers only."""
    for path in write_folder(tmp_path).glob("*.txt"):
        path.unlink()
    return tmp_path


def read(folder):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        found = read_country(folder, "Cote Zero")
    return found, " ".join(str(one.message) for one in notes)


@pytest.mark.parametrize(
    ("write", "option", "said"),
    [
        (write_wide, (), "counted on 31 December"),
        (write_long, (), "counted on 31 December"),
        (write_downloads, (), "variant is High are left out"),
        (write_downloads, ("1January",), "counted on 1 January"),
    ],
)
def test_every_layout_of_2024_gives_the_same_country(folder, monkeypatch, write, option, said):
    monkeypatch.setattr(sizes, "WHOLE_TABLE_BYTES", 0)
    write(folder, *option)
    country, notes = read(folder)
    assert said in notes
    for sex in (0, 1):
        expected = 1000 * thousands(AGES[:, None], YEARS + 0.5, sex)
        np.testing.assert_allclose(country.single.people[sex], expected)
        np.testing.assert_allclose(country.people[sex, 3], expected[15:20, ::5].sum(axis=0))
        np.testing.assert_allclose(country.people[sex].sum(axis=0), expected[:, ::5].sum(axis=0))
    # Deaths over years lived, from 1 July 2020 to 1 July 2025, in steps of a hundredth of a year.
    times = 2020.505 + np.arange(500) / 100
    for band, ages in ((0, AGES[:5, None]), (17, AGES[85:, None])):
        lived = thousands(ages, times, 1)
        deaths = lived * death_rate(ages, np.floor(times), 1)
        assert country.mortality[1, band, 14] == pytest.approx(deaths.sum() / lived.sum())
    assert country.single.mortality[0, 40, 1] == pytest.approx(
        death_rate(40, np.array([1951, 1952]), 0).mean(), rel=1e-4
    )
    np.testing.assert_allclose(country.single.fertility.sum(axis=0), children(YEARS[:-1] + 0.5), rtol=1e-4)
    assert country.fertility[[2, 10]].all() and not country.fertility[[1, 11]].any()
    assert country.boys_for_a_girl == pytest.approx(1.04)


def test_single_ages_under_the_names_of_2019_are_summed(tmp_path):
    banded, _ = read(write_folder(tmp_path))
    assert banded.single is None
    for path in tmp_path.glob("pop*.txt"):
        table = pd.read_csv(path, sep="\t")
        widths = np.where(table.age == BANDS[-1], 1, 5)
        table.iloc[:, 3:] = table.iloc[:, 3:].div(widths, axis=0)
        table.loc[table.index.repeat(widths)].assign(age=np.tile(AGES, 2)).to_csv(path, sep="\t", index=False)
    found, _ = read(tmp_path)
    assert found.people.sum(axis=1)[0] == pytest.approx(1000 * people().sum(axis=0))
    assert found.people == pytest.approx(banded.people) and found.mortality == pytest.approx(banded.mortality)
    assert found.single.people[0, 12, 70] == pytest.approx(200 * people()[2, 14])


@settings(max_examples=20, deadline=None)
@given(st.sets(st.integers(1, 104)), st.randoms())
def test_no_way_of_cutting_the_ages_loses_anybody(tmp_path_factory, cuts, random):
    lows = sorted(cuts | set(range(0, 106, 5)))
    bands = random.sample(list(zip(lows, [*lows[1:], np.inf])), len(lows))
    values = {(band, (year, year)): 1.0 + band[0] for band in bands for year in range(1950, 2101, 5)}
    found, _ = _people(Cells(values, [tmp_path_factory.getbasetemp() / "popF.txt"]), NAME)
    assert found.sum(axis=0) == pytest.approx(1000 * (len(lows) + sum(lows)))


@pytest.mark.parametrize(
    ("stem", "change", "message"),
    [
        ("popAge", lambda t: t[t.age != 37], "no row for .* at age 37 in 1949"),
        ("mx", lambda t: t[t.age != 37], r"no row for .* at age 37\."),
        ("mx", lambda t: t[t.age < 90], "no row for .* at age 90"),
        ("percentASFR", lambda t: t[t.age != 12], "no row for .* at age 12"),
        (
            "percentASFR",
            lambda t: t.astype({"age": str}).replace({"age": {"20": "20-24"}}),
            "two bands hold age 21",
        ),
        (
            "percentASFR",
            lambda t: t.astype({"age": str}).replace({"age": {"20": "20-29"}}),
            "from age 20 does not fit",
        ),
        ("popprojAge", lambda t: t[t.year != 2051], "needs a column 2051, or rows"),
        ("tfrproj", lambda t: t[t.year < 2090], "needs a column 2090, or rows"),
        ("sexRatio", lambda t: t.assign(srb=104), "its srb is 104, and cannot be above 2"),
        ("tfr", lambda t: pd.concat([t, t[-1:].assign(tfr=1)]), "row 79: an earlier row has other figures"),
    ],
)
def test_a_gap_or_a_clash_is_named(tmp_path, stem, change, message):
    """The tables of 2019 stand in for all but the one that is changed, as they are quicker to read."""
    write_folder(tmp_path)
    counts, rates, mothers, births = tables(1, first=1949)
    groups = [
        dict(zip(("popAge", "popprojAge"), halves(counts))),
        dict(zip(("tfr", "tfrproj"), halves(births))),
        *({name: table} for name, table in (("mx", rates), ("percentASFR", mothers), ("sexRatio", births))),
    ]
    for name, table in next(group for group in groups if stem in group).items():
        (change(table) if name == stem else table).to_csv(tmp_path / f"{name}1dt.csv", index=False)
    with pytest.raises(hpvlab.InputError, match=message):
        read(tmp_path)


def test_what_is_left_out_is_noted(tmp_path):
    write_folder(tmp_path)
    (tmp_path / "tfr5.txt").write_bytes((tmp_path / "tfr.txt").read_bytes())
    for name, row in (
        ("afs_dist", "Cote Zero,1,2,3,4,5"),
        ("cote_zero_cancer_cases", "2020,15,male,total,3"),
    ):
        with open(tmp_path / f"{name}.csv", "a", encoding="utf-8") as file:
            file.write(f"{row}\n")
    _, notes = read(tmp_path)
    assert (
        "not read: tfr5.txt" in notes
        and "only the last is used" in notes
        and "sex is male are left out" in notes
    )


def test_a_download_that_was_cut_short_or_a_wrong_name(folder):
    write_downloads(folder)
    with pytest.raises(hpvlab.InputError, match="Did you mean 'Côte Un, Republic of'"):
        read_country(folder, "Côte Une, Republic of")
    path = next(folder.glob("*Sex_Medium_1950*"))
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(hpvlab.InputError, match="Download it again"):
        read(folder)
