"""The tables of a country that does not exist. Its people follow a Leslie matrix, by five-year steps."""

import numpy as np
import pandas as pd

NAME = "United Republic of Côte Zéro"
YEARS = np.arange(1950, 2101, 5)
PERIODS = [f"{year}-{year + 5}" for year in YEARS[:-1]]
BANDS = [*(f"{age}-{age + 4}" for age in range(0, 100, 5)), "100+"]
MOTHERS = np.array([10, 24, 25, 19, 13, 7, 2])
CANCER_AGES = [0, *range(15, 90, 5)]
RATES = np.array([0, 0.3, 2, 8, 18, 32, 48, 62, 70, 72, 70, 64, 56, 48, 40, 32]) / 1e5


def mortality(ages):
    return 0.002 + 0.00006 * np.exp(0.09 * (np.asarray(ages) + 2.5))


def people():
    """In thousands, as (band, year), for either sex."""
    rates = mortality(range(0, 101, 5))
    found = [300 * np.exp(-0.06 * np.arange(21) - 5 * (rates.cumsum() - rates / 2))]
    for _ in PERIODS:
        born = 3 / 2 * MOTHERS / 100 @ found[-1][3:10]
        found.append(np.append(born, found[-1][:-1] * np.exp(-2.5 * (rates[:-1] + rates[1:]))))
    return np.transpose(found)


def cases():
    women = 1000 * people()[:, 14]
    return (RATES * [women[:3].sum(), *women[3:17], women[17:].sum()]).round()


def write_folder(folder, prevalence=True):
    """The UN's files hold a second country too, with other figures."""

    def un(stem, values, columns, ages=None):
        table = pd.DataFrame(np.atleast_2d(values).round(6), columns=columns)
        labels = pd.DataFrame(
            {"country_code": 999, "name": NAME} | ({"age": ages} if ages else {}), table.index
        )
        both = [labels.assign(name="Côte Un").join(2 * table), labels.join(table)]
        pd.concat(both).to_csv(folder / f"{stem}.txt", sep="\t", index=False)

    def own(stem, **columns):
        pd.DataFrame(columns).to_csv(folder / f"cote_zero_{stem}.csv", index=False)

    folder.mkdir(exist_ok=True)
    ages = [0, 1, *range(5, 101, 5)]
    for sex in "FM":
        un(f"pop{sex}", people()[:, :15], YEARS[:15], BANDS)
        un(f"pop{sex}projMed", people()[:, 15:], YEARS[15:], BANDS)
        un(f"mx{sex}", np.tile(mortality([0, 0, *ages[2:]]), (30, 1)).T, PERIODS, ages)
    un("tfr", np.full(14, 3), PERIODS[:14])
    un("tfrprojMed", np.full(16, 3), PERIODS[14:])
    un("percentASFR", np.tile(MOTHERS, (30, 1)).T, PERIODS, BANDS[3:10])
    un("sexRatio", np.ones(30), PERIODS)
    own("cancer_cases", year=2020, age=CANCER_AGES, sex="female", genotype="total", value=cases())
    own("cancer_types", year=2015, genotype=["16", "18", "hi5", "ohr"], value=[0.55, 0.15, 0.22, 0.08])
    if prevalence:
        own("hpv_prevalence", year=2015, age=[24, 34, 44, 54], value=[0.22, 0.27, 0.24, 0.17])
    headings = [f"{sex} {age}" for sex in ("Women", "Men") for age in (15, 18, 20, 22, 25)]
    shares = [["Cote Zero", 20, 50, 70, 80, 90, *[""] * 5]]
    pd.DataFrame(shares, columns=["Country", *headings]).to_csv(folder / "afs_dist.csv", index=False)
    return folder
