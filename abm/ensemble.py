"""Batches of numbered runs. Run i of a seed is the same whoever runs it, in whatever batch."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.core import event

from ..models.errors import Unsupported
from ..models.table import Array
from .agents.state import World, make_world, with_room
from .entry_points import make_endings, run_agents, run_counts
from .events.arrays import Mixer
from .events.counts import make_counts
from .events.status import HALTED, TOO_MANY
from .kernel.random import key_of
from .output import Columns, Output
from .run_spec import RunSpec

_thread = threading.local()


def obey(halt: Array) -> None:
    """Make this thread's runs stop as soon as halt[0] is set."""
    _thread.halt = halt


def raise_if_stopped(mixer: Mixer) -> None:
    if mixer.now["status"] == HALTED:
        raise KeyboardInterrupt
    if mixer.now["status"] == TOO_MANY:
        raise Unsupported(
            f"the population grew past {mixer.now['most_people']:,.0f} by year "
            f"{mixer.now['time']:.3g}; balance arrivals and departures, or shorten run.until"
        )


class _OnCompile(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, event: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, event: Any) -> None:
        """Only the start matters."""


@dataclass(eq=False)
class Ensemble:
    """Runs of one plan on one solver, reported at `times`. Threads may share it.

    Within a batch, each `block` runs in a row share their starting population.
    """

    spec: RunSpec
    engine: str
    times: Array
    seed: int
    block: int = 1
    detailed: bool = False
    _idle: list[Mixer | World] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    @property
    def columns(self) -> Columns:
        compiled = self.spec.model.compiled
        strata = compiled.strata if self.detailed and self.engine == "agents" else 0
        return Columns.of(compiled.table, self.detailed, strata)

    def prepare(self, on_compile: Callable[[], None]) -> None:
        """Load the compiled loop, calling back first if it has to be compiled."""
        with event.install_listener("numba:compile", _OnCompile(on_compile)):
            self.run(0, 0)

    def run(self, first: int, count: int, with_paths: bool = False) -> tuple[Any, Output]:
        """How each run ended, and if asked, what it reported at each time."""
        endings = make_endings(count)
        paths = np.zeros((count if with_paths else 0, len(self.times), self.columns.width))
        try:
            arrays = self._idle.pop()
        except IndexError:
            arrays = (
                make_counts(self.spec)
                if self.engine == "counts"
                else make_world(self.spec, self.block)
            )
        key, done = key_of(self.seed), 0
        while True:
            mixer = arrays.mixer if isinstance(arrays, World) else arrays
            mixer = mixer._replace(halt=getattr(_thread, "halt", mixer.halt))
            work = (key, first + done, self.times, paths[done:], endings[done:])
            if isinstance(arrays, World):
                arrays.orders["origin"] = first
                done += run_agents(arrays._replace(mixer=mixer), *work)
            else:
                done += run_counts(mixer, *work)
            if done == count:
                self._idle.append(arrays)
                return endings, Output(paths, self.columns)
            raise_if_stopped(mixer)
            if isinstance(arrays, World):
                arrays = with_room(arrays)
