"""The app keeps only the runs that it shows, and does not grow as it plays."""

import gc
import pickle
import threading
import time

import pytest

from fadeout.abm.live_run import LiveRun
from fadeout.cli.app.lesson import Lesson
from support import pairs, sis


def runs_alive(name):
    gc.collect()
    runs = [one for one in gc.get_objects() if type(one) is LiveRun]
    return sum(getattr(one.model, "name", "") == name for one in runs)


def wait_until(is_true):
    deadline = time.monotonic() + 120  # long enough to compile the loop
    while not is_true():
        assert time.monotonic() < deadline
        time.sleep(0.02)


# Solara's components warn of their own use of deprecated traits.
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_sliders_and_buttons_leave_no_runs_behind_and_closing_ends_the_task():
    import ipyvuetify
    import solara

    from fadeout.cli.app.page import Page

    def shows(text):
        wait_until(lambda: shown.find(ipyvuetify.Html, children=[text]).widgets)

    _, shown = solara.render(Page(sis(size=50, name="watched")), handle_error=False)
    shows("Seed 1, from run 0.")
    (task,) = (one for one in threading.enumerate() if one.name == "fadeout app")
    for place, text in ((0, "0.75"), (1, "1.5")):
        shown.find(ipyvuetify.Slider).widgets[0].fire_event("change", place)
        shows(text)
    shown.find(ipyvuetify.Tabs).widget.v_model = 1
    for run in range(3):
        shows(f"Seed 1, run {run}.")
        shown.find(ipyvuetify.Btn, children=["New run"]).widget.click()
    shows("Seed 1, run 3.")
    assert runs_alive("watched") == 2  # one for each tab
    shown.close()
    task.join(10)
    assert runs_alive("watched") == 0


def test_a_tally_stops_growing():
    trials, sizes = Lesson(sis(size=100)).trials, []
    for _ in range(2):
        trials.repeat(1000)
        sizes.append(len(pickle.dumps(trials)))
    assert sizes[1] < 1.2 * sizes[0]
    assert len(trials.estimates) <= 200


def test_a_watched_case_does_not_keep_what_happens_to_everyone_else():
    lesson = Lesson(sis(beta=0, recovery=0, per_partner=0, contacts=pairs()))
    lesson.introduce()
    for _ in range(20):
        lesson.tick()
    assert lesson.case_is_under_way
    assert sum(map(len, lesson.case.run.log)) == 0
