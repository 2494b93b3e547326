"""The app's page. It shows a `Screen` and sends commands, and decides nothing itself."""

import io
import operator
import threading
import zipfile
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import solara

from ...scenarios import Scenario, built_in, load
from .driver import drive
from .lesson import Lesson, Tab
from .pictures import Picture
from .screen import Button, Command, Screen
from .sliders import Slider

ui: Any = solara  # its components take any number of forms
Send = Callable[[Command], None]
_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
_TABS = list(Tab)


def _text(text: str, *classes: str, style: str = "") -> None:
    ui.Div(children=[text], classes=list(classes), style=style)


@ui.component
def _SliderWidget(slider: Slider, send: Send) -> None:
    # The number follows the hand at once, and the lesson follows when the hand lets go.
    held, hold = ui.use_state(None)
    ui.use_effect(lambda: hold(None), [slider.value])
    value = held if held in slider.choices else slider.value

    def slide(_widget: Any, _event: str, index: int) -> None:
        send(lambda lesson: lesson.slide(slider.key, slider.choices[index]))

    with ui.Div(classes=["knob"]):
        with ui.Div(classes=["name"]):
            _text(slider.label)
            _text(slider.text(value), "value")
        widget = ui.v.Slider(
            v_model=slider.choices.index(value),
            on_v_model=lambda index: hold(slider.choices[index]),
            max=len(slider.choices) - 1,
            dense=True,
            hide_details=True,
            attributes={"aria-label": slider.label, "aria-valuetext": slider.text(value)},
        )
    # This comes when a person lets go, and not when a dated change moves the slider.
    ui.v.use_event(widget, "change", slide)


@ui.component
def _Picture(picture: Picture, is_lead: bool) -> None:
    with ui.Div(classes=["picture", "lead"] if is_lead else ["picture"]):
        _text(picture.title, "heading")
        with ui.Div(classes=["keys"]):
            for label, colour, shape in picture.legend:
                _text(label, "key", shape, style=f"--colour: {colour}; --shape: {shape}")
        # The only markup on the page. `Plot` escapes every text that goes into it.
        ui.HTML(unsafe_innerHTML=picture.svg, classes=["drawing"])
        with ui.Div(classes=["below"]):
            _text(picture.finding, "finding")
            _text(picture.caption, "quiet")


@ui.component
def _Button(button: Button, is_main: bool, send: Send) -> None:
    ui.Button(
        button.label,
        on_click=lambda: send(button.command),
        color="primary",
        outlined=not is_main,
        disabled=not button.is_enabled,
    )


@ui.component
def _Chooser(first: Scenario, send: Send) -> None:
    name, set_name = ui.use_state(first.name)

    def choose(chosen: str) -> None:
        set_name(chosen)
        send(lambda lesson: lesson.open(first if chosen == first.name else load(chosen)))

    names = list(dict.fromkeys([first.name, *built_in()]))
    ui.v.Select(label="Scenario", items=names, v_model=name, on_v_model=choose, hide_details=True)


@ui.component
def _Tabs(send: Send) -> None:
    index, set_index = ui.use_state(0)

    def choose(chosen: int) -> None:
        set_index(chosen)
        send(lambda lesson: lesson.show(_TABS[chosen]))

    with ui.v.Tabs(v_model=index, on_v_model=choose, height=38):
        for tab in _TABS:
            ui.v.Tab(children=[tab.value])


def _as_download(scenario: Scenario) -> tuple[bytes, str]:
    """The scenario file, or if it names data files, an archive with those too; and its name."""
    text, files = scenario.bundle()
    if not files:
        return text.encode(), "scenario.toml"
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for name, content in (files | {"scenario.toml": text}).items():
            zipped.writestr(name, content)
    return archive.getvalue(), "scenario.zip"


@ui.component
def _Download(scenario: Scenario) -> None:
    content, name = ui.use_memo(lambda: _as_download(scenario), [scenario])
    ui.FileDownload(content, name, f"Download with {scenario.compiled.start.sum():,.0f} people")


def _side(screen: Screen, send: Send) -> None:
    for slider in screen.sliders:
        # After a refusal the slider is made anew, which puts it back where it was.
        widget: Any = _SliderWidget(slider, send)
        widget.key(f"{slider.key} {screen.refusals}")
    with ui.Div(classes=["actions"]):
        _Button(Button("Reset", Lesson.reset), False, send)
        _Download(screen.scenario)


def _main(screen: Screen) -> None:
    with ui.Div():
        _text(screen.status, "status")
        _text(screen.theory)
    for notice in filter(None, [screen.notice, screen.scaling]):
        _text(notice, "notice")
    with ui.Div(classes=["pictures", screen.tab.name.lower()]):
        for index, picture in enumerate(screen.pictures):
            _Picture(picture, index == screen.lead)
    with ui.Div(classes=["quiet"] if screen.tab is Tab.ONE_CASE else []):
        for note in screen.notes:
            _text(note)


@ui.component
def Page(first: Scenario) -> None:
    screen, show = ui.use_state(None, eq=operator.is_)
    problem, complain = ui.use_state("")
    commands = ui.use_memo(SimpleQueue, [])
    send = ui.use_memo(lambda: commands.put, [])

    def start() -> Callable[[], None]:
        """Solara calls what this returns when the page is closed."""
        given = first, commands, show, complain
        threading.Thread(target=drive, args=given, name="fadeout app", daemon=True).start()
        return lambda: send(None)

    ui.use_effect(start, [])
    with ui.Div(classes=["fadeout"]):
        with ui.Div(classes=["about"]):
            _Chooser(first, send)
            _text(screen.scenario.description if screen else "", "quiet")
        with ui.Div(classes=["side"]):
            if screen:
                _side(screen, send)
        with ui.Div(classes=["main"]):
            with ui.Div(classes=["bar"]):
                _Tabs(send)
                for index, button in enumerate(screen.buttons if screen else ()):
                    _Button(button, index == 0, send)
            if problem:
                _text(problem, "notice")
            if screen:
                _main(screen)
            elif not problem:
                _text("Getting ready…", "status")
        ui.Title("fadeout")
        ui.Style(_STYLE)
