"""A study's runs, each made by stepping a user's subclass of `Epidemic`."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

from ..models.errors import InputError
from ..models.model import Model
from ..models.table import Array
from .live_run import LiveRun
from .output import Columns
from .run_spec import Parting, RunSpec

_ROUNDING = 1 - 1e-9  # a last step that falls short of the end by this is not made again


class Commission(NamedTuple):
    """The run that a study wants of the next `Epidemic` to be made on this thread.

    It is not passed as arguments, since a subclass need not pass those on.
    """

    spec: RunSpec
    seed: int
    run: int
    prepare: Callable[[LiveRun], None] = lambda _: None  # called before any rule acts


_waiting: ContextVar[Commission | None] = ContextVar("commission", default=None)


def take_commission(scenario: Model) -> Commission | None:
    commission = _waiting.get()
    _waiting.set(None)
    if commission and scenario is not commission.spec.model:
        raise InputError("pass the study's own scenario on to Epidemic, unchanged", "model")
    return commission


def step_once(live: LiveRun, step: Callable[[], object]) -> None:
    before = live.years
    step()
    if live.years == before:
        raise InputError("its step() must call super().step(), which moves time on", "model")


def run_with_rules(
    commission: Commission, times: Array, columns: Columns | None, parting: Parting | None = None
) -> LiveRun:
    """To the last of the `times`, with a report at each if there are `columns`."""
    scenario = commission.spec.model
    assert scenario.defaults.epidemic is not None

    def prepare(live: LiveRun) -> None:
        live.horizon = float(times[-1])
        if columns and parting:
            live.plan(parting, times, columns)
        elif columns:
            live.report_at(times, columns)

    _waiting.set(commission._replace(prepare=prepare))
    try:
        epidemic = scenario.defaults.epidemic(scenario)
        if _waiting.get() is not None:
            raise InputError("expected a subclass of Epidemic, which calls its __init__", "model")
    finally:
        _waiting.set(None)
    live: LiveRun = epidemic.person_views.run
    while live.years < live.horizon * _ROUNDING and not live.is_decided:
        step_once(live, epidemic.step)
    live.advance_to(live.horizon)
    return live
