"""What Mesa's own objects need before a model can be freed, copied and pickled.

This is the only file that reaches into Mesa's internals. Each function does nothing on a version
that lacks the part concerned.
"""

import dataclasses
import gc
import inspect
from typing import Any
from weakref import WeakValueDictionary

import mesa

_MOST_UNCOLLECTED = 1 << 28  # bytes
_uncollected: WeakValueDictionary[int, mesa.Model] = WeakValueDictionary()


def free_earlier_models(model: mesa.Model, size: int) -> None:
    """A model refers to itself, and Python's collector does not see how many bytes it holds."""
    if len(_uncollected) * size > _MOST_UNCOLLECTED:
        gc.collect()
        _uncollected.clear()
    _uncollected[id(model)] = model


def give_id(model: mesa.Model, agent: mesa.Agent, unique_id: int) -> None:
    """Before the agent is registered, in place of the next of Mesa's own.

    Before 3.4.2 those come from a table that keeps every model alive, and starts a copy's again
    from 1. Later they come from a counter of the model's.
    """
    getattr(mesa.Agent, "_ids", {}).pop(model, None)
    agent.unique_id = unique_id
    if "agent_id_counter" in vars(model):
        vars(model)["agent_id_counter"] = unique_id


def keep_stepping(model: Any) -> None:
    """From 3.5 a step books the next one as it ends, so a copy made within it has none booked."""
    steps = getattr(model, "_default_schedule", None)
    due = None if steps is None else steps.next_scheduled_time
    if steps is not None and due is not None and due <= model.time:
        # 3.5.4 deprecates the public names.
        (getattr(steps, "_stop", None) or steps.stop)()
        steps.schedule = dataclasses.replace(steps.schedule, start=due + steps.schedule.interval)
        (getattr(steps, "_start", None) or steps.start)()


def keep_only_latest(collector: mesa.DataCollector) -> None:
    """Drop what was collected in a burn-in, since `batch_run` takes the first row for step 0."""
    for values in collector.model_vars.values():
        del values[:-1]
    del getattr(collector, "_collection_steps", [])[:-1]
    for name in ("_agent_records", "_agenttype_records"):
        by_step = getattr(collector, name, {})
        for step in list(by_step):
            if step < 0:
                del by_step[step]


class _AgentReporter:
    """A reporter given as an attribute's name or as [function, arguments], kept in that form."""

    def __init__(self, name: str, given: Any) -> None:
        self._name, self._given = name, given
        self._report = mesa.DataCollector(agent_reporters={name: given}).agent_reporters[name]

    def __call__(self, agent: mesa.Agent) -> Any:
        return self._report(agent)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._name, self._given)


def make_picklable(collector: mesa.DataCollector) -> None:
    """Swap the local functions that Mesa wraps agent reporters in for equals that pickle."""
    for reporters in (collector.agent_reporters, *collector.agenttype_reporters.values()):
        for name, reporter in reporters.items():
            if not inspect.isfunction(reporter) or reporter.__module__ != "mesa.datacollection":
                continue
            held = inspect.getclosurevars(reporter).nonlocals
            if "attribute_name" in held:
                reporters[name] = _AgentReporter(name, held["attribute_name"])
            elif "func" in held:
                reporters[name] = _AgentReporter(name, [held["func"], held["params"]])
