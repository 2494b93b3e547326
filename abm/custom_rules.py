"""A study's runs, each made by stepping a user's subclass of `Epidemic`."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import NamedTuple

from ..models.errors import InputError
from ..models.model import Model
from ..models.table import Array
from .live_run import LiveRun
from .output import Columns
from .run_spec import Fork, RunSpec, trajectory_spec
from .shared_starts import SharedStarts

_ROUNDING = 1 - 1e-9  # a last step that falls short of the end by this is not made again

Visit = tuple[float, Callable[[LiveRun], object]]


class RunRequest(NamedTuple):
    """The run that a study wants of the next `Epidemic` to be made on this thread.

    It is not passed as arguments, since a subclass need not pass those on.
    """

    spec: RunSpec
    seed: int
    run: int
    prepare: Callable[[LiveRun], None] = lambda _: None  # called before any rule acts
    log: bool = False
    starts: SharedStarts | None = None


_waiting: ContextVar[RunRequest | None] = ContextVar("request", default=None)


def has_rules(model: Model) -> bool:
    """Whether its runs of agents must be made by a user's class. One that adds nothing need not."""
    epidemic = model.defaults.epidemic
    return epidemic is not None and getattr(epidemic, "_has_rules", lambda: True)()


def take_request(scenario: Model) -> RunRequest | None:
    request = _waiting.get()
    _waiting.set(None)
    if request and scenario is not request.spec.model:
        raise InputError("pass the study's own scenario on to Epidemic, unchanged", "model")
    return request


def step_once(live: LiveRun, step: Callable[[], object]) -> None:
    before = live.years
    step()
    if live.years == before:
        raise InputError("its step() must call super().step(), which moves time on", "model")


def run_with_rules(
    request: RunRequest, times: Array, columns: Columns | None, fork: Fork | None = None
) -> LiveRun:
    """To the last of the `times`, with a report at each if there are `columns`."""

    def prepare(live: LiveRun) -> None:
        if columns and fork:
            live.plan(fork, times, columns)
        elif columns:
            live.report_at(times, columns)

    return _stepped(request._replace(prepare=prepare), float(times[-1]))


def one_run(
    model: Model, seed: int, run: int, until: float, visits: Iterable[Visit] = (), log: bool = False
) -> LiveRun:
    """A trajectory with any rules of the user's, which is looked at on some rising dates.

    With `log`, a visit may call `keep_log`.
    """

    def prepare(live: LiveRun) -> None:
        if log:
            live.keep_log(())
        for date, look in visits:
            live.visit(date, look)

    if has_rules(model):
        request = RunRequest(trajectory_spec(model), seed, run, prepare, log)
        return _stepped(request, max(until, 0.0))
    live = LiveRun(model, seed, run, log, burnt_in=False)
    prepare(live)
    live.advance_to(until)
    return live


def _stepped(request: RunRequest, until: float) -> LiveRun:
    scenario = request.spec.model
    assert scenario.defaults.epidemic is not None
    _waiting.set(request)
    try:
        epidemic = scenario.defaults.epidemic(scenario)
        if _waiting.get() is not None:
            raise InputError("expected a subclass of Epidemic, which calls its __init__", "model")
    finally:
        _waiting.set(None)
    live: LiveRun = epidemic.person_views.run
    live.horizon = until
    live.report_start()
    while live.years < live.horizon * _ROUNDING and not live.is_decided:
        step_once(live, epidemic.step)
    # What a rule does after the last report must not alter how the run ended either.
    if live.years < live.horizon or not live.horizon:
        live.advance_to(live.horizon)
    return live
