"""`outbreaks`: R and the dispersion from outbreak sizes, and the reading of those sizes."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from fadeout.analysis import load_result
from fadeout.analysis.studies.outbreaks.estimates import Profiles
from fadeout.analysis.studies.outbreaks.likelihood import SizeLikelihood
from fadeout.analysis.studies.outbreaks.study import outbreaks
from fadeout.branching import Offspring
from fadeout.models import FadeoutWarning, InputError
from fadeout.scenarios.readers.outbreak_sizes import read_outbreaks
from support import assert_share, codes, numbers_in

SIZES = {1: 60, 2: 9, 3: 4, 4: 1, 7: 2, 15: 1}
DROP = stats.chi2.ppf(0.95, 1) / 2
COLUMNS = ["size", "index_cases", "censored", "count"]
MIXED = [(2, 1, 0, 60), (3, 1, 0, 25), (6, 1, 0, 14), (4, 1, 1, 3), (20, 1, 1, 9)]
MIXED += [(3, 3, 0, 25), (5, 3, 0, 9), (12, 3, 1, 5)]
MIXED_WITH_SINGLES = pd.DataFrame([*MIXED, (1, 1, 0, 7)], columns=COLUMNS)


def ends(result, name):
    return result.table.set_index("parameter").loc[name, ["estimate", "low", "high"]].tolist()


def plain_log_likelihood(rows, r, k, smallest):
    def chance(n, cases):
        return cases / n * stats.nbinom.pmf(n - cases, n * k, k / (k + r))

    total = 0
    for size, cases, censored, count in rows:
        seen = 1 - chance(np.arange(cases, smallest), cases).sum()
        own = 1 - chance(np.arange(cases, size), cases).sum() if censored else chance(size, cases)
        total += count * math.log(own / seen)
    return total


@pytest.fixture(scope="module")
def fitted():
    return outbreaks(SIZES)


def test_with_ended_outbreaks_r_is_the_share_of_cases_that_are_secondary(fitted):
    assert ends(fitted, "R")[0] == pytest.approx(1 - 77 / 123, rel=1e-6)
    twin = pytest.approx(fitted.summary["twin_r"], rel=0.005)
    assert numbers_in(fitted.sections()[0].limit)[:3] == [77, 123, twin]
    assert not fitted.warnings


def test_the_poisson_interval_has_its_closed_form():
    result = outbreaks(SIZES, dispersion=math.inf)
    r, low, high = ends(result, "R")
    for end in (low, high):
        assert 46 * math.log(r / end) - 123 * (r - end) == pytest.approx(DROP, rel=1e-5)
    assert low < r < high
    assert result.plot("likelihood").lines


def test_censoring_truncation_and_index_cases_agree_with_a_plain_likelihood():
    result = outbreaks(MIXED_WITH_SINGLES, smallest=2, dispersion=0.5)
    expected = plain_log_likelihood(MIXED, ends(result, "R")[0], 0.5, 2)
    assert result.summary["log_likelihood"] == pytest.approx(expected)
    assert result.tables["sizes"].fitted[0] == pytest.approx(1)


@pytest.mark.parametrize("smallest", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_each_end_of_an_interval_is_where_the_plain_profile_has_fallen(fitted, smallest):
    rows, result = [(size, 1, 0, count) for size, count in SIZES.items()], fitted
    if smallest > 1:
        rows, result = MIXED, outbreaks(MIXED_WITH_SINGLES, smallest=smallest)
    (r, *r_ends), (k, *k_ends) = ends(result, "R"), ends(result, "dispersion")
    peak = result.summary["log_likelihood"]
    assert plain_log_likelihood(rows, r, k, smallest) == pytest.approx(peak)

    def best(function):
        options = {"bounds": (0.02, 5), "method": "bounded", "options": {"xatol": 1e-3}}
        return -optimize.minimize_scalar(lambda x: -function(x), **options).fun

    for end in r_ends:
        height = best(lambda k, end=end: plain_log_likelihood(rows, end, k, smallest))
        assert height == pytest.approx(peak - DROP, abs=2e-3)
    for end in k_ends:
        height = best(lambda r, end=end: plain_log_likelihood(rows, r, end, smallest))
        assert height == pytest.approx(peak - DROP, abs=2e-3)


@pytest.mark.parametrize("dispersion", [0.4, pytest.param(None, marks=pytest.mark.thorough)])
def test_r_above_1_is_found_from_censored_outbreaks(dispersion):
    chances = Offspring.negative_binomial(1.8, 0.4).sizes(largest=14)
    counts = dict(enumerate(np.round(1e7 * chances))) | {400: round(1e7 * (1 - chances.sum()))}
    del counts[0]
    result = outbreaks(counts, censor_at=15, dispersion=dispersion)
    assert result.table.estimate.tolist() == pytest.approx([1.8, 0.4], rel=1e-4)
    assert result.law.extinction() == pytest.approx(
        Offspring.negative_binomial(1.8, 0.4).extinction(), rel=1e-4
    )
    sizes = result.tables["sizes"]
    assert sizes.observed.tolist() == pytest.approx(sizes.fitted.tolist(), rel=1e-4)
    assert 1.8 in numbers_in(result)


def test_the_twin_r_gives_the_same_sizes_among_outbreaks_that_end(fitted):
    twin = Offspring.negative_binomial(fitted.summary["twin_r"], ends(fitted, "dispersion")[0])
    assert twin.r0 > 1
    assert twin.sizes() / twin.extinction() == pytest.approx(fitted.law.sizes())


def test_the_observed_shares_allow_for_censoring():
    result = outbreaks({1: 4, "2+": 2, 2: 1, 3: 3}, dispersion=1)
    assert "censored-outbreaks" in codes(result.warnings)
    assert result.tables["sizes"].observed.tolist() == pytest.approx([1, 0.6, 0.6 * 3 / 4])


def test_sizes_that_vary_little_give_an_infinite_dispersion():
    result = outbreaks({1: 10, 2: 6, 3: 3})
    estimate, low, high = ends(result, "dispersion")
    assert estimate == high == math.inf
    assert 0 < low < 1
    assert result.summary["parameters"]["dispersion"]["infinite"]
    assert result.law.sizes()[1] == pytest.approx(math.exp(-12 / 31))


@pytest.mark.thorough
def test_data_that_settle_nothing_say_so():
    result = outbreaks([1] * 20)
    assert "no-peak" in codes(result.warnings)
    assert ends(result, "R")[1:] == ends(result, "dispersion")[1:] == [0, math.inf]
    with pytest.raises(InputError, match="no one law"):
        result.law.extinction()
    poisson = outbreaks([1] * 20, dispersion=math.inf)
    assert "no-peak" in codes(poisson.warnings)
    assert ends(poisson, "R") == pytest.approx([0, 0, DROP / 20])


@pytest.mark.thorough
def test_an_end_that_only_the_search_made_is_open():
    profiles = Profiles(SizeLikelihood(read_outbreaks({1: 10, "5+": 5}, {})[0], 1), None)
    assert profiles.estimate("R").estimate == math.inf
    estimate, low, _ = profiles.estimate("dispersion")
    assert math.isnan(estimate)
    assert low == 0


@pytest.mark.parametrize(
    ("sizes", "code"), [([1, 1, 2, 500], "one-large-outbreak"), ([2, 2, 3, 6], "no-smallest-size")]
)
def test_data_that_would_mislead_bring_a_warning(sizes, code):
    with pytest.warns(FadeoutWarning):
        assert code in codes(outbreaks(sizes, dispersion=1).warnings)


def test_the_command_saves_a_result_that_reloads_and_draws(command, fitted):
    Path("sizes.csv").write_text(
        "Chain size;Chains\n" + "".join(f"{n};{c}\n" for n, c in SIZES.items())
    )
    status, output, _ = command("outbreaks", "sizes.csv", "--json", "--out", "saved")
    assert status == 0
    assert json.loads(output)["parameters"] == fitted.summary["parameters"]
    loaded = load_result("saved")
    assert loaded.table.equals(fitted.table)
    assert not loaded.warnings
    assert Path("saved/report.html").read_text(encoding="utf-8").count("image/png") == 2
    grid = loaded.tables["likelihood"].pivot(index="R", columns="dispersion", values="drop")
    rim = np.concatenate([grid.iloc[[0, -1]].to_numpy(), grid.iloc[:, [0, -1]].to_numpy().T])
    assert 0 <= grid.to_numpy().min() < 0.05
    assert rim.min() > stats.chi2.ppf(0.95, 2) / 2


def read(text, **layout):
    Path("sizes.csv").write_text(text, encoding="utf-8")
    rows, account = read_outbreaks("sizes.csv", layout)
    return list(rows[COLUMNS].itertuples(index=False, name=None)), account


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("1\n1\n3\n20+\n", {}),
        ("size\n1.000E+00\n1\n3.000E+00\n20+\n", {}),
        ("name,size\na,1\nb,1\nc,3\nd,20+\nTotal,25\n", {}),
        ("≥ 20\n1\n1\n3\n", {}),
        ("Clusters in 2020\n\nsize\n1\n3\n1\n>19\n", {}),
        ("cluster,cases,ongoing\na,1,no\nb,1,\nc,3,FALSE\nd,20,Yes\n", {}),
        ("frequency\tsize\n2\t1\n0\t2\n1\t3\n1\t20 or more\n4\tTotal\n", {}),
        ("1,2\n3,1\n>=20,1\n", {"columns": ["size", "count"]}),
        ("x,y\n1,a\n1,a\n9,b\n3,a\n20+,a\n", {"columns": {"size": "x"}, "where": {"y": "a"}}),
    ],
)
def test_each_way_to_write_sizes_gives_the_same_rows(text, layout):
    assert read(text, **layout)[0] == [(1, 1, False, 2), (3, 1, False, 1), (20, 1, True, 1)]


def test_a_series_of_value_counts_is_not_taken_for_sizes():
    sizes = pd.Series([1, 1, 1, 5])
    assert read_outbreaks(sizes.value_counts(), {})[0].equals(read_outbreaks(sizes, {})[0])


LINKED = "abccdddee"  # each case's outbreak
BY_CASE = {1: 2, 2: 2, 3: 1}


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("size,seen\n1,40\n2,7\n5,1\n", {"outbreak": {1: 1, 2: 1, 5: 1}}),
        ("size,count\n1,40\n2,7\n2,7\n", {"size": {1: 40, 2: 14}}),
        (
            "number,size\n1,1\n2,2\n3,2\n",
            {"outbreak": {1: 1, 2: 2}, "case": {1: 1, 2: 1}, "size": {1: 1, 2: 5}},
        ),
        (
            "chain,size\n" + "".join(f"{label},{LINKED.count(label)}\n" for label in LINKED),
            {"case": BY_CASE, "outbreak": {1: 2, 2: 4, 3: 3}},
        ),
        (
            "school,size\n" + "".join(f"{label},{LINKED.count(label)}\n" for label in LINKED),
            {"case": BY_CASE, "outbreak": {1: 2, 2: 4, 3: 3}},
        ),
        ("age,Cluster ID\n" + "".join(f"17,{label}\n" for label in LINKED), {"case": BY_CASE}),
        (
            "1\n" + "4\n" * 4 + "7\n" * 7,
            {"case": {1: 1, 4: 1, 7: 1}, "outbreak": {1: 1, 4: 4, 7: 7}},
        ),
    ],
)
def test_doubtful_rows_bring_a_question_whose_every_answer_works(text, answers):
    with pytest.raises(InputError) as question:
        read(text)
    assert set(re.findall(r"--each-row (\w+)", str(question.value))) == set(answers)
    for answer, counts in answers.items():
        rows, _ = read(text, each_row=answer)
        assert {size: count for size, _, _, count in rows} == counts


@pytest.mark.parametrize(
    "text",
    [
        "id,size\n1,1\n2,7\n3,1\n",
        "name,size\na,1\nb,2\nc,6\n",
        "chain,size\n1,1\n2,2\n3,2\n",
        "1\n2\n2\n",
    ],
)
def test_plain_lists_of_outbreaks_bring_no_question(text):
    assert sum(count for *_, count in read(text)[0]) == 3


@pytest.mark.parametrize(
    "text",
    [
        "chain,size\na,1\nb,3\nb,3\n",
        "age,chain\n9,a\n9,sporadic\n9,sporadic\n",
        "age,chain\n9,a\n9,\n",
        "age,chain\n9,a\n9,N/A\n",
        "size\n1\n3\n3\n",
    ],
)
def test_a_list_of_cases_that_does_not_settle_the_sizes_is_refused(text):
    with pytest.raises(InputError):
        read(text, each_row="case")


def test_the_command_counts_the_rows_of_a_list_whose_cases_column_is_all_ones(command):
    Path("list.csv").write_text("chain,cases\n" + "".join(f"{label},1\n" for label in LINKED))
    words = ["outbreaks", "list.csv", "--dispersion", 1, "--json"]
    for answer in (["--each-row", "case"], ["--ignore", "cases"]):
        status, _, question = command(*words)
        assert (status, " ".join(answer) in question) == (2, True)
        words += answer
    assert json.loads(command(*words)[1])["parameters"]["R"]["estimate"] == pytest.approx(4 / 9)


def found_sizes(r, k, cases, reporting, most, runs):
    """Each case is drawn as found or missed, until `most` are found."""
    rng = np.random.default_rng(3)
    active, size = np.full(runs, cases), rng.binomial(cases, reporting, runs)
    while (going := (active > 0) & (size < most)).any():
        active[going] = rng.negative_binomial(k * active[going], k / (k + r))
        size[going] += rng.binomial(active[going], reporting)
    return np.minimum(size, most)


@pytest.mark.parametrize(
    ("r", "k", "cases", "reporting", "smallest"),
    [(0.7, 0.4, 1, 0.4, 1), (1.5, 0.6, 3, 0.25, 2), (1.0, 5, 2, 0.05, 1), (0.5, 1, 4, 0.8, 3)],
)
def test_with_cases_missed_each_size_has_its_simulated_chance(r, k, cases, reporting, smallest):
    sizes = found_sizes(r, k, cases, reporting, 8, 200_000)
    seen, chances = sizes[sizes >= smallest], []
    for size in range(smallest, 9):
        row = pd.DataFrame([(size, cases, size == 8, 1)], columns=COLUMNS)
        likelihood = SizeLikelihood(row, smallest, reporting)
        chances.append(math.exp(likelihood(r, k)))
        assert_share(np.mean(seen == size), chances[-1], len(seen))
    assert sum(chances) == pytest.approx(1, abs=1e-10)
    reaching = likelihood.share_reaching(np.arange(smallest, 9), r, k)
    assert reaching == pytest.approx(np.cumsum(chances[::-1])[::-1])


def test_the_command_recovers_r_with_cases_missed_and_every_other_option(command):
    sizes = {cases: found_sizes(1.1, 0.5, cases, 0.3, 9, 20_000) for cases in (1, 8)}
    tables = [pd.DataFrame({"size": size, "index_cases": cases}) for cases, size in sizes.items()]
    pd.concat(tables).query("size > 0").value_counts().to_csv("sizes.csv")
    options = ["--smallest", 2, "--censor-at", 6, "--dispersion", 0.5, "--json"]
    status, output, _ = command("outbreaks", "sizes.csv", "--reporting", "30%", *options)
    summary = json.loads(output)
    r = summary["parameters"]["R"]
    assert (status, summary["reporting"], summary["warnings"]) == (0, 0.3, [])
    assert abs(r["estimate"] - 1.1) < r["high"] - r["low"] < 0.04  # the width is 4 standard errors


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("size\n1\n0\n", "line 3: the size is too small"),
        ("size,index cases\n2,3\n", "line 2: the size is too small"),
        ("size,index_cases\n2,0\n", "at least one index case"),
        ("size\n1\n2.5\n", "not a whole number"),
        ("size,count\n1,9\n5-9,2\n", "not a whole number"),
        ("size,count\n1,-2\n", "negative"),
        ("size,count\n1,0\n", "every count is 0"),
        ("size,count\n1,4\n2,\n", "line 3 has no count"),
        ("size,censored\n1,maybe\n", "yes or no"),
        ("1,40\n2,7\n", "not guessed"),
        ("taille\n1\n2\n", "neither a size nor a known header"),
        ("size\n1e12\n", "past the limit"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ([1, None], {}, "none missing"),
        ([], {}, "no rows"),
        ([1, 2], {"smallest": 3}, "no outbreak has"),
        ([1, 2], {"smallest": 2, "censor_at": 2}, "censor_at"),
        ([1, 2], {"dispersion": 0}, "dispersion"),
        ([1, 2], {"reporting": 0}, "reporting"),
        ([1, 2], {"reporting": 50}, "reporting"),
        ([1, 5000], {"reporting": 0.1}, "censor_at"),
        ([1, 2], {"layout": {"each_row": "person"}}, "each_row"),
        ([1, "20000+"], {}, "censor_at"),
        ([1, 2], {"layout": {"colums": []}}, "columns"),
    ],
)
def test_bad_arguments_are_named(data, options, words):
    with pytest.raises(InputError, match=words):
        outbreaks(data, **options)


@pytest.mark.thorough
def test_the_intervals_cover_the_truth():
    rng, trials, r, k, covered = np.random.default_rng(1), 400, 0.9, 0.4, np.zeros(2)
    for _ in range(trials):
        size, active = np.ones(150, int), np.ones(150, int)
        while (going := (active > 0) & (size < 20)).any():
            active[going] = rng.negative_binomial(k * active[going], k / (k + r))
            size[going] += active[going]
        rows = pd.DataFrame({"size": np.minimum(size, 20), "censored": size >= 20})
        profiles = Profiles(SizeLikelihood(read_outbreaks(rows, {})[0], 1), None)
        for place, (name, truth) in enumerate([("R", r), ("dispersion", k)]):
            covered[place] += profiles.maximum - profiles.held(name, truth)[0] <= DROP
    assert np.abs(covered / trials - 0.95).max() < 4 * math.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize(("sizes", "side"), [(SIZES, "below"), ({1: 10, 2: 2, "50+": 30}, "above")])
def test_the_answer_gives_r_and_its_side_of_one(sizes, side):
    result = outbreaks(sizes, censor_at=50, dispersion=1)
    answer = result.sections()[0].text[0]
    estimate, _, low, high, _ = numbers_in(answer)
    assert [estimate, low, high] == pytest.approx(ends(result, "R"), rel=0.005)
    assert f"is {side} 1" in answer
