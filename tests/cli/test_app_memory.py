"""The app keeps only the run that it shows."""

import gc

import pytest

from support import sis


# Mesa's and Solara's components warn of their own use of hooks and of deprecated traits.
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_sliders_and_reset_leave_no_runs_behind(monkeypatch):
    import ipyvuetify
    import solara

    from fadeout.cli.app import page

    def runs_alive():
        gc.collect()
        return [one.number for one in gc.get_objects() if type(one) is page._Run]

    monkeypatch.setattr(page, "_picture", lambda *_: None)
    _, shown = solara.render(page.Page(sis(size=50)), handle_error=False)
    for place in (1, 2):
        shown.find(ipyvuetify.Slider).widgets[0].v_model = place
    shown.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
    assert runs_alive() == [1]
    shown.close()
