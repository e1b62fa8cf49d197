"""Our own model `hpv`, against equations that are written out by hand and against what must be true of it."""

import numpy as np
import pytest
from oracles import FALSE_ALARM, z_limit
from scipy import stats
from scipy.integrate import solve_ivp

import hpvlab
from comparison.countries import cohort_results, natural_history
from experiments.countries import individuals, tally
from ode.dynamics import tally_weights


@pytest.fixture(scope="module")
def hpv():
    return hpvlab.load_model("hpv")


def one_group_by_hand(model, k, years_run):
    """Without lesions and immunity a group of types is an SIS of its own, with two stages in women."""

    def table(name, *axes):
        shape = [model.strata[axis].levels or bands for axis in axes]
        values = [
            model.value(f"{name}[{','.join(levels[i] for levels, i in zip(shape, at))}]")
            for at in np.ndindex(*map(len, shape))
        ]
        return np.reshape(values, list(map(len, shape)))

    bands = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]
    years, share, c = (
        table("years", "age"),
        table("class_share", "risk"),
        table("partners", "sex", "age", "risk"),
    )
    gaps = years - np.maximum(years, 17.5)[:, None] - np.array([4, -4])[:, None, None]
    choice = (years > 15) * (abs(gaps) < 12) * np.exp(-(gaps**2) / 50)
    choice /= choice.sum(axis=2, keepdims=True)
    band = np.arange(86) // 5
    in_band = np.equal.outer(band, np.arange(18)) * 1.0
    dying, beta = table("mortality", "sex", "age")[:, band, None], 0.4 * [1, 1, 1.3][k]
    late = 0.2 / (1 / [0.45, 0.45, 0.78][k] - 1 / 1.85)
    ending = np.array([[1.85, 1], [late, 1]])[..., None, None]

    def slopes(_, y):
        people, new, persistent = state = y.reshape(3, 2, 86, 3)
        n, i = (np.einsum("sar,ab->sbr", part, in_band) for part in (people, new + persistent))
        offer = (c * n)[::-1]
        at_random = offer[:, None] / offer.sum(axis=2)[:, None, :, None].clip(1e-300)
        wanted = np.einsum("sar,sab,srbq->sarbq", c * n, choice, 0.3 * np.eye(3)[:, None] + 0.7 * at_random)
        formed = np.sqrt(wanted * wanted[::-1].transpose(0, 3, 4, 1, 2))
        force = beta * np.einsum("sarbq,sbq->sar", formed, (i / n)[::-1]) / n
        change = -dying * state
        change[0, :, 0] += 1000 * share
        change[1] += force[:, band] * (people - new - persistent)
        change[1:] -= ending * state[1:]
        change[2, 0] += 0.2 * 1.85 * new[0]
        return change.ravel()

    people = (table("people", "sex", "age") / in_band.sum(axis=0))[:, band, None] * share
    seeded = 0.02 * table("begun", "sex", "age")[:, band, None] * np.sqrt(table("activity", "risk"))
    state = np.array([people, people * seeded, people * seeded])
    for _ in range(years_run):
        end = solve_ivp(slopes, (0, 1), state.ravel(), rtol=1e-9, atol=1e-9).y[:, -1].reshape(state.shape)
        state = np.roll(end, 1, axis=2)
        state[:, :, -1], state[:, :, 0] = end[:, :, -2:].sum(axis=2), 0
    return state[1:].sum(axis=(0, 2, 3))


def test_the_groups_of_types_spread_independently(hpv):
    plain = hpv.with_parameters(
        dict.fromkeys(["progression", "immunity", "with_cin2", "with_cin3", "with_cancer"], 0)
    )
    path = hpvlab.solve(plain, until=2035)
    for k, group in enumerate("abc"):
        found = [path[f"I[{sex},{group}]"][-1] for sex in "fm"]
        assert found == pytest.approx(one_group_by_hand(hpv, k, 10), rel=1e-6)


def test_it_starts_with_its_people_and_the_cancers_that_it_will_keep(hpv):
    assert hpv.headcount == pytest.approx(np.sum(hpv.to_document()["parameters"]["people"]["value"]))
    cancers = hpvlab.solve(hpv, times=[2025, 2026, 2124, 2125], rtol=1e-6).cumulative("cancers")
    assert np.diff(cancers)[0] == pytest.approx(np.diff(cancers)[2], rel=0.05)


def test_every_value_has_a_source_and_the_papers_stay_five(hpv):
    assert all(one.source for one in hpv.parameters.values()) and "HIV" in " ".join(hpv.readings)
    assert "hpv" not in hpvlab.builtin_models()


def test_the_names_of_earlier_releases_still_work(hpv):
    for name in ("S", "I[a]", "R[b]", "V[f]", "W[type=c]", "CIN2[a,no]", "CIN3[yes]", "C"):
        assert hpv.select(name).any()
    assert [hpv.value(name) for name in ("transmission", "clearance[c]", "cover[f,10-14]")] == [0.4, 0.78, 0]
    assert set(hpv.scenarios) == {"girls", "boys", "catch_up", "one_screen", "two_screens"}
    assert set(hpv.outcomes) >= {"cancers", "deaths_from_cancer", "treatments", "doses"}


def test_cover_is_the_share_of_a_cohort_that_is_vaccinated_at_12(hpv):
    path = hpvlab.solve(hpv.with_scenario("girls"), until=2035, every=1)
    assert path["V[f,12-14]"][-1] / path["S[f,12-14]"][-1] == pytest.approx(0.9, rel=1e-9)
    assert path["V[m]"][-1] == path["V[0-11]"][-1] == path["V[23+]"][-1] == 0 < path["V[age=22]"][-1]
    assert path["W[type=a]"][-1] == 0 < path["W[type=c]"][-1]
    assert path.cumulative("doses")[-1] == pytest.approx(2 * 0.9 * path["S[f,age=12]"].sum())


def test_a_placebo_prevents_nothing_and_the_vaccine_leaves_group_c_alone(hpv):
    girls = hpv.with_scenario("girls")
    none, placebo, vaccine = (
        hpvlab.solve(model, times=[2125], rtol=1e-8)
        for model in (hpv, girls.with_parameters({"efficacy": 0}), girls)
    )
    assert placebo.cumulative("cancers")[-1] == pytest.approx(none.cumulative("cancers")[-1], rel=1e-5)
    assert vaccine["CIN3[c]"][-1] == pytest.approx(none["CIN3[c]"][-1], rel=0.01)
    assert vaccine["CIN3[a]"][-1] < 0.01 * none["CIN3[a]"][-1]


@pytest.mark.study
def test_nor_does_a_placebo_among_agents(hpv):
    """Infections are counted too, since there are far more of them than cancers."""
    placebo, runs = hpv.with_scenario("catch_up").with_parameters({"efficacy": 0}), 20
    totals = []
    for seed, model in enumerate((hpv, placebo)):
        sized = hpvlab.prepare(model, population=100_000)
        found = hpvlab.simulate(sized, engine="agents", times=[2050], runs=runs, seed=seed, keep_runs=True)
        weights = [tally_weights(found.model, name, model.values)[0] for name in ("cancers", "infections")]
        totals.append(found.events[:, -1] @ np.transpose(weights))
    limit = stats.t.isf(FALSE_ALARM / 4, 2 * runs - 2)
    error = np.sqrt(sum(one.var(axis=0, ddof=1) for one in totals) / runs)
    assert (np.abs(totals[0].mean(axis=0) - totals[1].mean(axis=0)) < limit * error).all()


def test_a_village_keeps_its_thinly_spread_lesions(hpv):
    later = tally.started(hpv, 2030)
    village, factor = hpvlab.prepare(later, population=2000), 2000 / later.headcount
    samples = individuals._samples(later, 2000, 100, 1)
    for name in ("I[a]", "CIN2", "CIN3", "I[c]", "I[b,50+]"):
        wanted, chosen = factor * later.initial @ hpv.select(name), hpv.select(name)
        # Each of the six groups is rounded for itself.
        assert abs(village.initial @ chosen - wanted) < 6
        assert abs(samples.mean(axis=0) @ chosen - wanted) < z_limit(5) * np.sqrt(wanted / 100)


def test_the_course_of_an_infection_by_following_women(hpv):
    """New, persistent, CIN2 and CIN3, in steps of a day. All groups are alike, so these rates are the
    answer.
    """
    alike = hpv.with_parameters({"progression": 0.035, "clearance": 0.45})
    late = 0.2 / (1 / 0.45 - 1 / 1.85)
    rates = [
        [-1.885, 0.37, 0.035, 0],
        [0, -late - 0.035, 0.035, 0],
        [0.4, 0, -0.6, 0.2],
        [0, 0, 0.079, -0.079],
    ]
    cleared = 1 - np.linalg.matrix_power(np.eye(4) + np.array(rates) / 365, 365)[0].sum()
    found = natural_history(alike, 2030)
    assert found.cleared_in_a_year == pytest.approx(cleared, rel=2e-3) and 0.63 < cleared < 0.7
    assert 15 < found.age_at_infection < found.age_at_lesion < found.age_at_cancer - 5


def test_a_vaccinated_cohort_gains_at_least_its_direct_protection(hpv):
    """Girls of 13 have had no partners, so the 85% who are vaccinated never have group a."""
    found = cohort_results(hpv)
    assert found.prevalence_fall > 0.85 and 0 < found.unvaccinated_odds_ratio < 1
    assert found.cancer_falls == sorted(found.cancer_falls, reverse=True) and found.cancer_falls[0] < 0.85


@pytest.mark.study
@pytest.mark.lengthy
def test_the_model_is_validated(hpv):
    validation = hpvlab.validate(hpv)
    found = {check.check: check.status for check in validation.checks}
    assert validation.passed and validation.results["trust size"].mean_confirmed
    assert all(name.startswith("mesa") for name, status in found.items() if status == "skipped")
