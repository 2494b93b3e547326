"""Results by level and group: in trajectories, comparisons and fits, and the labels on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fadeout.analysis import compare, extinction, fit, load_result, simulate
from fadeout.analysis.results.figures import style
from fadeout.analysis.stats.running import Moments, quantiles_over_defined
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import Scenario, built_in, load
from fadeout.scenarios.unused import unused_warnings
from support import SIGMAS, event

pytestmark = pytest.mark.filterwarnings("ignore::fadeout.models.FadeoutWarning")


def two_strains(size=1e5, **keys):
    """A quarter are male. Cases are 10% of each sex, and a fifth of them are resistant."""
    sex = {"levels": {"male": 0.25, "female": 0.75}}
    sex["parameters"] = {"beta": {"male": "beta_m", "female": "beta_f"}}
    strain = {"levels": {"W": 0.8, "R": 0.2}, "strains": True}
    strain["parameters"] = {"cure": {"W": 1.5, "R": "cure_r"}}
    return Scenario(
        infected=["I"],
        parameters={"beta_m": 4, "beta_f": 2, "cure_r": 1},
        initial={"S": 0.9 * size, "I": 0.1 * size},
        strata={"sex": sex, "strain": strain} | keys.pop("strata", {}),
        events=[event("S", "I", "beta", by="I", name="infection"), event("I", "S", "cure")],
        run={"until": 2, "every": 0.5},
        **keys,
    )


def people(result, *names):
    return sum(result.series(name)["ode"].to_numpy() for name in names)


def test_each_name_has_its_own_denominator():
    result = simulate(two_strains(groups={"mine": ["I_female_R"]}), engines=["ode"])
    at_start = {
        ("prevalence", "female"): 0.1,
        ("prevalence", "R"): 0.02,
        ("prevalence", "R_female"): 0.02,
        ("prevalence", "mine"): 0.02,
        ("prevalence", "all"): 0.1,
        ("share_of_cases", "female"): 0.75,
        ("share_of_cases", "R"): 0.2,
        ("share_of_cases", "female_R"): 0.2,
        ("people", "I_male"): 2500,
    }
    for (variable, group), expected in at_start.items():
        assert result.series(variable, group=group).ode[0] == pytest.approx(expected), group
    assert people(result, "I") == pytest.approx(people(result, "I_W", "I_male_R", "I_female_R"))


@pytest.mark.parametrize("engine", ["ode", "counts", "agents"])
def test_new_infections_are_counted_where_they_enter(engine):
    """Nobody recovers, so each group's new infections are the rise in its cases, in every run."""
    scenario = two_strains(400).set({"events.2.rate": 0})
    result = simulate(scenario, engines=[engine], runs=5)
    for group in ("male", "R", "female_W"):
        rise = result.series(f"I_{group}").diff().iloc[1:].to_numpy()
        assert rise.sum() > 10
        assert result.series("incidence", group=group).iloc[1:].to_numpy() == pytest.approx(rise)


@pytest.mark.parametrize("engine", ["counts", "agents"])
def test_a_birth_counts_for_the_child_and_not_the_parent(engine):
    scenario = Scenario(
        infected=["A", "B"],
        initial={"A": 20, "B": 0},
        groups={"parents": ["A"], "children": ["B"]},
        events=[event("A", ["A", "B"], 1)],
        run={"until": 1, "every": 1},
    )
    last = simulate(scenario, engines=["ode", engine], runs=3)
    assert (last.series("incidence", group="parents").loc[1] == 0).all()
    born = last.series("B").loc[1].tolist()
    assert last.series("incidence", group="children").loc[1].tolist() == pytest.approx(born)


def test_shares_are_worked_out_within_each_run_and_meet_the_binomial_law():
    """Three cases of each strain recover independently, and often none is left."""
    settings = {"beta_m": 0, "beta_f": 0, "run.until": 1, "run.every": 1}
    settings["initial"] = {"S_male": 2, "I_female_W": 3, "I_female_R": 3}
    engines = ["exact", "counts", "agents"]
    result = simulate(two_strains().set(settings), engines=engines, runs=4000)
    w, r = np.indices((4, 4)).reshape(2, -1)[:, 1:]
    chances = stats.binom.pmf(w, 3, np.exp(-1.5)) * stats.binom.pmf(r, 3, np.exp(-1))
    share = r / (w + r)
    mean = np.average(share, weights=chances)
    sd = np.average((share - mean) ** 2, weights=chances) ** 0.5

    def found(statistic):
        return result.series("share_of_cases", statistic, group="R").loc[1]

    exact = [found(name).exact for name in ("mean", "sd", "defined", "q05", "q95")]
    assert exact == pytest.approx([mean, sd, chances.sum(), 0, 1], rel=1e-6)
    error = sd / np.sqrt(4000 * chances.sum())
    for engine in engines[1:]:
        assert abs(found("mean")[engine] - mean) < SIGMAS * error
        assert found("se")[engine] == pytest.approx(error, rel=0.05)


def test_the_master_equation_and_the_runs_agree_on_incidence_by_group():
    start = {"S_male": 2, "S_female": 2, "I_male_W": 1, "I_female_R": 1}
    result = simulate(
        two_strains().set({"initial": start}), engines=["exact", "counts"], runs=10000
    )
    for group in ("male", "R"):
        mean = result.series("incidence", group=group).iloc[1:]
        error = result.series("incidence", "se", group=group).counts.iloc[1:]
        assert ((mean.counts - mean.exact).abs() < SIGMAS * error).all()


def test_statistics_with_gaps_are_numpys():
    values = np.random.default_rng(1).random((40, 3))
    values[values < [0, 0.3, 0.8]] = np.nan
    pieces = [Moments.of(part).as_arrays() for part in np.split(values, [1, 7])]
    found = Moments.merged(pieces)
    assert found.mean == pytest.approx(np.nanmean(values, axis=0))
    assert found.sd == pytest.approx(np.nanstd(values, axis=0, ddof=1))
    shares = [0.05, 0.5]
    assert quantiles_over_defined(values, shares) == pytest.approx(
        np.nanquantile(values, shares, 0)
    )


def test_what_was_not_recorded_is_refused_with_the_remedy_and_a_saved_result_is_the_same(
    monkeypatch,
):
    monkeypatch.setattr(style, "as_image", lambda chart: ("png", b""))  # drawing takes seconds
    scenario = two_strains(400, strata={"age": {"levels": ["young", "old"]}})
    name = "female_young_R"
    result = simulate(scenario, engines=["counts"], runs=5)
    assert result.series(name).equals(result.series(f"I_{name}"))
    with pytest.raises(Unsupported, match=r"declare it under \[groups\]"):
        result.series("prevalence", group=name)
    with pytest.raises(InputError, match="write group='male'"):
        result.series("prevalence", "male")
    simulate(scenario.set({"groups.chosen": [name]}), engines=["counts"], runs=5, out="saved")
    loaded = load_result("saved")
    paths = loaded.tables["paths"].query("time == 2")
    shares = paths["I_female_R_young"] / paths.filter(regex="female.*young").sum(axis=1)
    assert loaded.series("prevalence", "sd", group=name).counts[2] == pytest.approx(shares.std())
    assert {"prevalence-by-age", "share_of_cases-by-strain"} <= set(loaded.figures)
    assert loaded.plot("I").has_data()


def test_a_factor_with_very_many_levels_is_not_recorded():
    assert not load("condoms").result_groups.recorded


def test_a_comparison_by_group_adds_up_and_economics_takes_any_name():
    arms = [{"name": "as now"}, {"name": "less", "set": {"beta_m": 2}}]
    whole = {"costs": {"R": 3}, "qaly_weights": {"I_male": 0.5}}
    parts = {"costs": {"I_male_R": 3, "I_female_R": 3}}
    parts["qaly_weights"] = {"I_male_W": 0.5, "I_male_R": 0.5}
    one, other = (
        compare(two_strains(400, arms=arms, economics=money), engines=["counts"], runs=6)
        for money in (whole, parts)
    )
    pd.testing.assert_series_equal(
        one.tables["totals"].estimate, other.tables["totals"].estimate, rtol=1e-6
    )
    averted = one.tables["by_group"].query("measure == 'infections averted'").set_index("group")
    total = one.table.query("measure == 'infections averted'").estimate.item()
    assert averted.estimate[["male", "female"]].sum() == pytest.approx(total)
    assert averted.estimate[["W", "R"]].sum() == pytest.approx(total)
    twice = two_strains(arms=arms, economics={"qaly_weights": {"I": 0.9, "R": 0.8}})
    with pytest.raises(InputError, match="both give a weight"):
        compare(twice, engines=["ode"])


@pytest.fixture(scope="module")
def truth():
    return simulate(two_strains(), engines=["ode"])


def surveys(result, shares):
    """Very large surveys with no sampling error, from the compartments alone."""
    tables = [
        pd.DataFrame(
            {"time": result.scenario.times, "group": group, "positive": np.round(1e5 * share)}
        )
        for group, share in shares.items()
    ]
    return pd.concat(tables).assign(tested=100_000).query("time > 0")


def estimates(result):
    return dict(zip(result.table.parameter, result.table.estimate, strict=True))


def test_rates_by_sex_are_recovered_from_surveys_by_sex(truth):
    male = people(truth, "I_male_W", "I_male_R") / 25_000
    data = surveys(truth, {"Male": male, "female R": people(truth, "I_female_R") / 75_000})
    result = fit(two_strains(), data, {"beta_m": (1, 8), "beta_f": (1, 8)})
    assert estimates(result) == pytest.approx({"beta_m": 4, "beta_f": 2}, rel=1e-3)
    assert any("include the uninfected" in note for note in result.notes)


def test_a_strains_cure_is_recovered_from_its_share_of_isolates(truth):
    resistant = people(truth, "I_male_R", "I_female_R")
    cases = resistant + people(truth, "I_male_W", "I_female_W")
    data = surveys(truth, {"R among cases": resistant / cases, "all": cases / 1e5})
    result = fit(two_strains(), data, {"cure_r": (0.2, 3)})
    assert estimates(result) == pytest.approx({"cure_r": 1}, rel=1e-3)
    assert result.summary["observations"] == 8


@pytest.mark.parametrize("counted", [None, "infection"])
def test_a_strains_cure_is_recovered_from_counts_in_a_larger_population(truth, counted):
    """The total is left out in favour of the strains."""
    tables = [
        (10 * truth.series("incidence", group=group).ode)
        .dropna()
        .round()
        .rename("count")
        .reset_index()
        .assign(group=group)
        for group in ("W", "R", "all")
    ]
    data = pd.concat(tables).assign(population=1_000_000)
    result = fit(two_strains(), data, {"cure_r": (0.2, 3)}, event=counted)
    assert estimates(result)["cure_r"] == pytest.approx(1, rel=1e-3)
    assert set(result.tables["observations"].group) == {"W", "R"}


@pytest.mark.parametrize(
    ("number", "name", "words"),
    [
        (1, "I", "one infected person"),
        (1, "I_male", "one infected person (male)"),
        (3, "I_male_R", "3 cases (infected person, male, resistant)"),
        (1, "R", "1 case (resistant)"),
        (2, "female", "2 cases (female)"),
    ],
)
def test_cases_in_words(number, name, words):
    layout = two_strains(labels={"I": "infected person", "R": "resistant"}).layout
    assert layout.cases_in_words(number, name) == words


def test_a_report_says_one_infected_male():
    assert "one infected male" in str(extinction("school", engines=["branching"]))


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_compartment_has_a_label(name):
    layout = load(name).layout
    assert all(layout.label(one) != one for one in layout.names)
    assert all(map(layout.find, layout.labels.keys() - load(name).parameters.keys()))


def test_labels_stay_text_and_out_of_the_data():
    label = r"<b>$\nonsense$</b>"
    result = simulate(two_strains(labels={"male": label, "female": label}), engines=["ode"])
    section = list(result.sections())[2]
    assert section.table.level.tolist()[:2] == [f"male ({label})", f"female ({label})"]
    assert style.as_image(section.charts[0])[1]
    assert label not in set(result.tables["by_group"].group)


def test_only_the_users_own_label_for_nothing_is_warned_of():
    renamed = load("core-group", {"subpopulations.noncore": None})
    assert not any("labels" in text for text in unused_warnings(renamed))
    assert "labels.Imm is not used" in unused_warnings(load("school", {"labels.Imm": "man"}))[0]
