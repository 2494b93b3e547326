"""What the live runs of a study have in common, so that each need not build it again."""

from ..models.table import Array
from .agents.state import AgentState, SavedStart
from .agents.storage import blank_like
from .kernel.arena import aligned_bytes
from .kernel.records import blank
from .recordings.recorder import live_state
from .run_spec import RunSpec


class SharedStarts:
    """For one thread's runs of one spec and seed. Each `block` in a row share their population.

    Every run gets arrays of its own, since a user may keep its model.
    """

    def __init__(self, block: int = 1) -> None:
        self.first_run = 0  # from which the blocks are counted
        self._block = block
        self._asked: tuple[float, bytes] | None = None
        self._pattern: AgentState | None = None

    def arrays(self, spec: RunSpec, log_level: Array) -> AgentState:
        """With which a run can start. Pass them to `started` once it has."""
        asked = spec.remembered, log_level.tobytes()  # which a user's class decides
        if self._pattern is None or asked != self._asked:
            self._asked, self._pattern = asked, live_state(spec, log_level, True, self._block)
        self._pattern.options.first_run = self.first_run
        return blank_like(self._pattern)

    def started(self, state: AgentState) -> AgentState:
        """The same state, which shares nothing that a later run changes."""
        assert self._pattern is not None
        if state.snapshot is not self._pattern.snapshot:  # its arrays had to grow
            self._pattern = blank_like(state)
        state.options.block = 1
        return state._replace(saved=aligned_bytes(0), snapshot=blank(SavedStart))
