"""What the app does and says, with no browser."""

import re
from queue import SimpleQueue

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binomtest

from fadeout.abm.agents.graph.lineage import CASES_PER_RUN
from fadeout.analysis import extinction, simulate
from fadeout.analysis.introductions.transmission_trees import stories
from fadeout.analysis.results.words import setting_name
from fadeout.analysis.stats.intervals import wilson
from fadeout.cli.app import pictures
from fadeout.cli.app.driver import drive
from fadeout.cli.app.graph_layout import MOST_DRAWN
from fadeout.cli.app.lesson import REPEATS, Doing, Lesson, Tab
from fadeout.cli.app.screen import screen_of
from fadeout.cli.app.watched import WatchedCase
from fadeout.scenarios import Scenario, built_in, load
from support import SIGMAS, assert_share, birth_death, clinic, event, pairs, sis

SCHOOL = load("school")
SIR = Scenario(
    infected=["I"],
    parameters={"beta": 3},
    initial={"S": 400, "I": 0, "R": 0},
    events=[event("S", "I", "beta", ["I"]), event("I", "R", 2)],
    run={"until": 30},
)
# Too few for any level to be safe, since the change ends every outbreak.
ENDED_LATE = sis(size=200, cases=0, changes=[{"at": 8, "set": {"beta": 0}}], run={"until": 30})
ON_A_NETWORK = Scenario(
    infected=["I"],
    parameters={"beta": 2},
    initial={"S": "rest", "I": 2},
    events=[
        {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_partner": "beta"},
        event("I", "S", 1),
    ],
    contacts={"kind": "network", "graph": nx.karate_club_graph()},
)


def finish(lesson):
    while lesson.doing is not Doing.NOTHING:
        lesson.tick()


def played_to(lesson, years):
    lesson.show(Tab.EPIDEMIC)
    lesson.play()
    while lesson.whole.model.years < years:
        lesson.tick()
    return lesson


def under_way(scenario):
    lesson = Lesson(scenario)
    assert lesson.trials
    while not lesson.case_is_under_way or len(lesson.case.infections) < 5:
        if lesson.doing is Doing.NOTHING:
            lesson.introduce()
        lesson.tick()
    return lesson


def shown_values(lesson):
    return {slider.label: slider.text(slider.value) for slider in lesson.sliders()}


def words(screen):
    yield from (screen.notice, screen.scaling, screen.status, screen.theory, *screen.notes)
    for slider in screen.sliders:
        yield from (slider.label, *map(slider.text, slider.choices))
    for picture in screen.pictures:
        yield from (picture.finding, picture.caption, *(key.label for key in picture.legend))
        yield from re.findall(r">([^<]+)</text>", picture.svg)


@pytest.mark.parametrize("name", ["school", "resistant-gonorrhoea", "young-adults"])
def test_a_watched_case_is_the_ensembles_own_run(name):
    lesson = Lesson(load(name, population=2000))
    ensemble = lesson.trials.ensemble
    told = list(stories(ensemble, 0, 7))
    for expected in told:
        lesson.introduce()
        finish(lesson)
        story = lesson.case.story()
        assert (story[:3], story.years) == (expected[:3], expected.years)
        assert story.infected[-1] == expected.infected[-1]
        assert story.tree.infector.tolist() == np.maximum(expected.tree.infector, -1).tolist()
        assert story.tree.began.tolist() == expected.tree.began.tolist()
        assert story.tree.ended.tolist() == expected.tree.ended.tolist()
    assert max(story.cases for story in told) > 2
    assert lesson.trials.outcomes.total() == len(told)


@pytest.mark.thorough
def test_the_tally_closes_on_the_theory_of_couples_and_not_that_of_random_mixing():
    lesson, theory = Lesson(SCHOOL), extinction(SCHOOL, engines=["ode"]).summary
    lesson.trials.repeat(1500)
    runs, share, low, high = lesson.trials.estimates[-1]
    chance, error = lesson.trials.expected.chance, np.sqrt(share * (1 - share) / runs)
    assert chance == theory["partnership_branching"]
    assert abs(share - chance) < SIGMAS * error < abs(share - theory["branching"])
    assert (low, high) == pytest.approx(wilson(share * runs, runs), abs=0.003)
    screen = screen_of(lesson)
    assert f"of 1,500 died out: {share:.1%} (95% interval {low:.1%} to {high:.1%})" in screen.status
    assert "Seed 1" in screen.pictures[-1].caption


def test_the_tally_allows_for_undecided_runs_going_either_way():
    trials = Lesson(sis(cases=0, extinction={"outbreak": 30}, run={"until": 1})).trials
    trials.repeat(40)
    died_out, undecided = trials.outcomes["died out"], trials.outcomes["undecided"]
    low = binomtest(died_out, 40).proportion_ci(method="wilson").low
    high = binomtest(died_out + undecided, 40).proportion_ci(method="wilson").high
    assert 0 < died_out < died_out + undecided < 40
    assert trials.estimates[-1] == pytest.approx((40, died_out / 40, low, high))


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (SCHOOL.set({"contacts.max_partners": 2}), "cannot follow several partners at once."),
        (sis(screening=clinic(1)), "cannot follow screening."),
        (ON_A_NETWORK, "a given network"),
    ],
)
def test_no_theory_is_given_for_agents_whom_theory_cannot_follow(scenario, reason):
    lesson = Lesson(scenario)
    for tab in Tab:
        lesson.show(tab)
        screen = screen_of(lesson)
        assert screen.theory.startswith("No theory applies")
        assert reason in screen.theory
        assert not any(text.startswith("theory") for text in words(screen))


def test_it_says_when_too_few_people_keep_the_tally_from_the_theory():
    lesson = Lesson(sis(beta=1.2, size=20, cases=1))
    lesson.repeat()
    finish(lesson)
    assert lesson.trials.outcomes.total() == REPEATS
    assert "theory is outside the interval" in screen_of(lesson).notes[-1]


def test_a_case_that_is_left_half_way_is_still_counted():
    lesson = under_way(SCHOOL)
    counted = lesson.trials.outcomes.total()
    lesson.introduce()
    assert lesson.trials.outcomes.total() == lesson.trials.next == counted + 1


def test_a_slider_acts_on_the_case_under_way_which_is_then_not_counted():
    lesson = under_way(sis(beta=5))
    case, cases = lesson.case, lesson.case.story().cases
    lesson.slide("beta", 0)
    finish(lesson)
    assert lesson.case is case
    assert (case.story().outcome, case.story().cases) == ("died out", cases)
    assert (lesson.trials.outcomes.total(), lesson.trials.expected.chance) == pytest.approx((0, 1))
    assert "Not counted" in screen_of(lesson).status


def test_a_case_meets_the_later_changes_even_after_a_slider_has_moved():
    lesson = under_way(ENDED_LATE)
    lesson.slide("beta", 6)
    while lesson.case.years < 8:
        assert shown_values(lesson)["Beta"] == "6"
        lesson.tick()
    assert shown_values(lesson)["Beta"] == "0"
    finish(lesson)
    assert lesson.case.story().outcome == "died out"


def test_the_tally_and_its_theory_follow_a_dated_change():
    lesson = Lesson(ENDED_LATE)
    lesson.trials.repeat(20)
    screen = screen_of(lesson)
    assert lesson.trials.outcomes == {"died out": 20}
    # The mean number of cases grows by e^16 and then falls by e^22.
    assert lesson.trials.expected.chance == pytest.approx(1 - np.exp(-6), abs=2e-5)
    assert "Leaving out the dated changes, R₀ would be 3" in screen.theory
    assert "dated change" in words(screen)


def test_a_path_is_true_beyond_the_record_of_cases():
    lesson = Lesson(ENDED_LATE.set(population=400))
    ensemble = lesson.trials.ensemble
    number, story = next(
        item for item in enumerate(stories(ensemble, 0, 8)) if item[1].cases > 1.5 * CASES_PER_RUN
    )
    watched = WatchedCase(ensemble, number)
    for time, infected in zip(*story.line(30), strict=True):
        watched.advance_to(time + 1e-9)
        assert watched.run.counts()["I"] == infected == watched.story().infected[-1]
    assert (infected, watched.story().cases) == (0, story.cases)
    assert watched.story().infected.max() == pytest.approx(story.infected.max(), rel=0.1)
    assert f"of {story.cases:,} cases" in pictures.tree(story, ENDED_LATE).caption
    tree = story.tree.first(150)
    assert np.isinf(tree.ended).sum() == story.infected[story.times < tree.until][-1]


def test_an_epidemic_that_ends_has_not_died_out():
    lesson, runs = Lesson(SIR), 1500
    lesson.trials.repeat(runs)
    outcomes, screen = lesson.trials.outcomes, screen_of(lesson)
    assert_share(outcomes["died out"] / runs, 0.686, runs)  # from the master equation
    assert f"; {runs - outcomes['died out']} ended after an epidemic." in screen.status
    assert "caused 80 infections or more" in screen.notes[0]
    assert "→" not in screen.pictures[2].svg


@pytest.mark.parametrize(("keys", "outcome"), [({}, "lasted"), ({"outbreak": 30}, "took off")])
def test_a_run_that_was_stopped_is_drawn_as_going_on(keys, outcome):
    lesson = Lesson(sis(cases=0, extinction=keys, run={"until": 20}))
    lesson.trials.repeat(20)
    outcomes, fan = lesson.trials.outcomes, screen_of(lesson).pictures[2]
    assert outcomes.keys() == {"died out", outcome}
    assert fan.svg.count("→") == outcomes[outcome]
    assert "followed no further" in fan.caption
    assert [key.label for key in fan.legend] == ["this case", "died out", outcome]


def test_a_slider_overrules_a_change_that_is_dated_0():
    lesson = Lesson(sis(changes=[{"at": 0, "set": {"beta": 2}}]))
    assert lesson.trials.expected.chance == pytest.approx(1 / 2)
    lesson.slide("beta", 4)
    assert lesson.trials.expected.chance == pytest.approx(1 / 4)


def test_sliders_follow_dated_changes_and_both_are_marked():
    lesson = played_to(Lesson(SCHOOL), 2)
    lesson.slide("screening", 0.1)
    assert shown_values(played_to(lesson, 9.8))["Screening"] == "0.1 a year"
    assert shown_values(played_to(lesson, 10))["Screening"] == "0.35 a year"
    lesson.slide("screening", 1)
    assert screen_of(lesson).notes == [
        "At year 2, you set Screening to 0.1 a year.",
        "At year 10, the scenario sets Screening to 0.35 a year.",
        "At year 10, you set Screening to 1 a year.",
    ]


def test_the_limit_and_the_agents_follow_a_slider_from_its_date_on():
    lesson = played_to(Lesson(SCHOOL.set(population=10_000)), 2)
    lesson.slide("contacts.casual", 1)
    dated = SCHOOL.model_copy(update={"parameters": SCHOOL.parameters | {"one_off": 0.6}})
    dated = dated.set({"population": 10_000, "contacts.casual": "one_off"})
    dated = dated.set({"add.changes": {"at": 2, "set": {"one_off": 1}}})
    table = simulate(dated, engines=["partnership_ode"]).tables["trajectories"]
    expected = table[table.variable == "prevalence"]["mean"].to_numpy()
    assert lesson.whole.limits["partnership_ode"][0] == pytest.approx(expected, rel=1e-5)
    # The slider raises prevalence by 8 points, and 10,000 people stray by less than one.
    at_year_6 = expected[SCHOOL.times == 6]
    assert played_to(lesson, 6).whole.model.prevalence == pytest.approx(at_year_6, abs=0.03)


def test_a_run_that_has_had_several_partners_at_once_has_no_limit_in_couples():
    lesson = played_to(Lesson(SCHOOL.set({"contacts.max_partners": 2})), 1)
    lesson.slide("contacts.max_partners", 1)
    assert (lesson.whole.model.years, list(lesson.whole.limits)) == (1, ["ode"])
    assert screen_of(lesson).theory.startswith("No theory applies")


def test_a_new_number_of_people_starts_a_new_run_and_says_so():
    lesson = played_to(Lesson(SCHOOL), 1)
    lesson.slide("population", 200)
    assert (lesson.whole.model.years, len(lesson.whole.model.agents)) == (0, 200)
    assert "a new one has begun" in screen_of(lesson).notice


def test_a_population_that_keeps_growing_is_stopped():
    lesson = played_to(Lesson(birth_death(2, 0, start=20_000, run={"until": 1})), 0)
    finish(lesson)
    assert lesson.whole.model.years < 0.4
    assert "too many" in screen_of(lesson).notice


def test_a_value_that_the_scenario_refuses_changes_nothing():
    lesson = Lesson(sis(events=[event("I", "S", "4 - beta")]))
    lesson.slide("beta", 6)
    assert (shown_values(lesson)["Beta"], lesson.refusals) == ("3", 1)
    assert screen_of(lesson).notice.startswith("Beta cannot be 6")


def test_the_graph_shows_every_case_with_their_partner_and_infector():
    case = under_way(sis(beta=5, per_partner=5, contacts=pairs())).case
    seen = case.graph_layout.snapshot(case.run, case.infected, case.infections)
    graph, is_infected = case.run.graph(), case.infected[seen.compartments]
    cases = [person for person, state in graph.nodes(data="state") if state == "I"]
    assert (len(seen.positions), is_infected.sum()) == (MOST_DRAWN, len(cases))
    assert is_infected[seen.partnerships].sum() == sum(graph.degree[one] for one in cases) > 0
    assert is_infected[seen.infections[:, 1]].sum() == len(case.infections)


@pytest.mark.parametrize("scenario", [*built_in(), ON_A_NETWORK], ids=lambda one: str(one)[:20])
@pytest.mark.thorough
def test_every_scenario_plays_in_plain_words(scenario):
    lesson = Lesson(load(scenario))
    for tab, start in ((Tab.ONE_CASE, lesson.introduce), (Tab.EPIDEMIC, lesson.play)):
        lesson.show(tab)
        start()
        lesson.tick()
        screen = screen_of(lesson)
        assert screen.pictures
        assert [
            one for one in words(screen) if re.search(r"[`_\[]|agents|\.\d{5}|nan\b|\de[+-]", one)
        ] == []
        assert len({slider.label for slider in screen.sliders}) == len(screen.sliders)


@pytest.mark.parametrize(
    ("name", "key"),
    [("young-adults", "partnerships.casual.duration"), ("resistant-gonorrhoea", "treatment")],
)
def test_a_slider_returns_to_the_scenario_as_it_was_written(name, key):
    scenario = load(name, population=500)
    lesson, moved = Lesson(scenario), []
    for step in (1, -1):
        (slider,) = (slider for slider in lesson.sliders() if slider.key == key)
        lesson.slide(key, slider.choices[slider.choices.index(slider.value) + step])
        moved.append(screen_of(lesson).scenario.to_dict() != scenario.to_dict())
    assert moved == [True, False]


def test_a_slider_returns_to_the_value_of_a_dated_change():
    lesson = played_to(Lesson(SCHOOL.set(population=100)), 10)
    lesson.slide("screening", 0.5)
    (slider,) = (slider for slider in lesson.sliders() if slider.key == "screening")
    assert slider.choices[slider.choices.index(0.5) - 1] == 0.35


def test_reset_puts_every_slider_back():
    lesson = played_to(Lesson(SCHOOL), 0)
    at_first, chance = lesson.sliders(), lesson.trials.expected.chance
    lesson.slide("population", 100)
    played_to(lesson, 1).slide("delta", 8)
    lesson.reset()
    assert (lesson.sliders(), lesson.trials.expected.chance) == (at_first, chance)


def test_it_says_when_the_epidemic_ended():
    lesson = played_to(Lesson(sis(beta=5, size=300, cases=100, run={"until": 16})), 1)
    assert lesson.whole.ended_by is None
    lesson.slide("beta", 0)
    while lesson.whole.model.counts["I"]:
        lesson.tick()
    years = lesson.whole.model.years
    finish(lesson)
    assert lesson.whole.ended_by == years < 16
    assert lesson.scenario.calendar.name(years) in screen_of(lesson).status


def test_an_epidemic_has_not_ended_while_infection_is_latent():
    latent = Scenario(
        infected=["E", "I"],
        prevalent=["I"],
        initial={"S": 20, "E": 5, "I": 0},
        events=[event("E", "I", 1e-9), event("I", "S", 1)],
    )
    whole = played_to(Lesson(latent), 1).whole
    assert (whole.model.prevalence, whole.ended_by) == (0, None)


def test_a_slider_leaves_a_finished_run_on_show_and_acts_on_the_next():
    lesson = played_to(Lesson(sis(size=100, run={"until": 2})), 2)
    before = screen_of(lesson)
    lesson.slide("beta", 6)
    after = screen_of(lesson)
    assert (after.pictures, after.status) == (before.pictures, before.status)
    assert (shown_values(lesson)["Beta"], bool(after.notice)) == ("6", True)
    lesson.play()
    assert (lesson.whole.model.years, lesson.whole.model.values()["beta"]) == (0, 6)


def test_a_paused_repeat_goes_on_and_the_headline_is_its_tally():
    lesson = Lesson(sis(size=100, cases=0))
    lesson.repeat()
    for _ in range(3):
        lesson.tick()
    lesson.pause()
    screen_of(lesson).buttons[1].command(lesson)
    finish(lesson)
    screen, tally = screen_of(lesson), f"{lesson.trials.outcomes['died out']} of {REPEATS} died"
    assert screen.status.startswith(tally)
    assert screen.lead == len(screen.pictures) - 1
    lesson.slide("beta", 6)
    assert tally in screen_of(lesson).notice
    assert "16.7%" in screen_of(lesson).status


def test_each_strain_is_drawn_beside_its_own_limit():
    scenario = load("resistant-gonorrhoea")
    lesson = played_to(Lesson(scenario), 1)
    table = simulate(lesson.scenario, engines=["ode"]).tables["trajectories"]
    means = table.pivot(index="time", columns="variable", values="mean")
    counts = lesson.whole.model.counts
    for row, strain in enumerate("WR"):
        names = [name for name in scenario.compartments if name.endswith(strain)]
        assert lesson.whole.limits["ode"][row] == pytest.approx(means[names].sum(axis=1) / 10_000)
        assert lesson.whole.prevalences[row, -1] == sum(counts[name] for name in names) / 10_000
    labels = [key.label for key in screen_of(lesson).pictures[0].legend]
    assert labels[:3] == ["sensitive", "resistant", "ODE"]


def test_no_message_names_a_key_when_the_resident_is_gone():
    lesson = Lesson(load("resistant-gonorrhoea"))
    lesson.slide("treatment", 2.5)
    assert (lesson.trials, lesson.has_no_resident) == (None, True)
    assert not re.search(r"\w\.\w", screen_of(lesson).status)


def test_a_download_has_the_declared_size_unless_a_slider_chose_another():
    lesson = Lesson(load("core-group"))
    lesson.slide("q", 0.4)
    lesson.introduce()
    screen = screen_of(lesson)
    assert screen.scenario.to_dict() == load("core-group", q=0.4).to_dict()
    assert re.findall(r"\d+,000", screen.scaling) == ["100,000", "10,000"]
    lesson.slide("population", 2000)
    assert screen_of(lesson).scenario.compiled.start.sum() == pytest.approx(2000)


@pytest.mark.parametrize("name", built_in())
def test_any_built_in_parameter_has_a_label_of_its_own_for_a_slider(name):
    scenario = load(name)
    described = [key for key, item in scenario.parameters.items() if hasattr(item, "about")]
    bare = [key for key in described if setting_name(scenario, key) == key.replace("_", " ")]
    assert set(bare) <= {"screening"}


def test_an_error_is_told_and_the_next_command_is_carried_out():
    commands, screens, problems = SimpleQueue(), [], []
    script = iter([lambda lesson: lesson.open(load("nowhere")), Lesson.introduce, None])

    def answer(problem):
        problems.append(problem)
        commands.put(next(script))

    drive(sis(), commands, screens.append, answer)
    assert [problem[:22] for problem in problems] == ["", "That could not be done", ""]
    assert screens[-1].status != screens[0].status
