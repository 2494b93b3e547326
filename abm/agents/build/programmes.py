"""Programmes of screening and education, which are numbered in that order."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from ....models.model import Model
from ....models.schema.calendar import is_under_way
from ....models.schema.values import EducationValues, Features, ProgrammeValues
from ....models.table import Array
from ...kernel.records import Records, table_of
from ...run_spec import RunSpec
from ..inputs import ProgrammeRule, Round

_JUST_AFTER = 1 + 1e-12  # a round dated at a programme's end is held, whatever the rounding


def programmes_of(features: Features) -> list[ProgrammeValues]:
    return [*features.screening, *features.education]


def _programme(spec: RunSpec, index: int) -> ProgrammeValues:
    return programmes_of(spec.features[0])[index]


def _has_no_history(spec: RunSpec) -> bool:
    """Whether it stands for a steady state, with no burn-in to give programmes their past."""
    return spec.has_settled and spec.since == 0


def is_cycling(spec: RunSpec, index: int) -> bool:
    """Whether cases are introduced at a random point in the cycle of its rounds."""
    programme = _programme(spec, index)
    return _has_no_history(spec) and is_under_way(programme.start, programme.every or 0)


def is_at_equilibrium(spec: RunSpec, index: int) -> bool:
    """Whether it has been running since long before time 0.

    Education in force at time 0 is part of the steady state that cases are introduced into. So is
    screening, if there is a resident strain for it to find.
    """
    if not _has_no_history(spec):
        return False
    programme = _programme(spec, index)
    in_force = is_cycling(spec, index) or (programme.start == 0 and not programme.at)
    return in_force and (isinstance(programme, EducationValues) or spec.settling is not None)


def _or_infinity(limit: float | None) -> float:
    return math.inf if limit is None else limit


def _rule(spec: RunSpec, index: int, programme: ProgrammeValues, first_wait: int) -> ProgrammeRule:
    start = programme.start
    if is_at_equilibrium(spec, index):
        start = -math.inf
    elif is_cycling(spec, index):
        start = 0
    return ProgrammeRule(
        rate=programme.rate or 0,
        coverage=programme.coverage,
        every=programme.every or 0,
        start=start,
        end=_or_infinity(programme.end) * _JUST_AFTER,
        min_age=programme.min_age,
        max_age=_or_infinity(programme.max_age),
        min_activity=programme.min_activity,
        max_activity=_or_infinity(programme.max_activity),
        first_round=programme.start,
        wait=first_wait + index,
        on_entry=programme.on_entry,
        only_active=programme.only_active,
        educates=isinstance(programme, EducationValues),
        cycling=is_cycling(spec, index),
    )


def programme_rules(
    spec: RunSpec, periods: Sequence[Features], first_wait: int
) -> Records[ProgrammeRule]:
    rules = [
        _rule(spec, index, programme, first_wait)
        for features in periods
        for index, programme in enumerate(programmes_of(features))
    ]
    return table_of(ProgrammeRule, rules, len(periods), len(programmes_of(periods[0])))


def eligible_compartments(model: Model) -> Array:
    """Programme by compartment."""
    names = model.compiled.table.compartments
    programmes = programmes_of(model.compiled.agents.features[0])
    eligible = np.ones((len(programmes), len(names)), bool)
    for index, programme in enumerate(programmes):
        if programme.group:
            eligible[index] = np.isin(names, model.layout.groups[programme.group])
    return eligible


def first_rounds(features: Features) -> Records[Round]:
    """Each listed date, and the first of each programme's repeating rounds."""
    listed, repeating = [], []
    for index, programme in enumerate(programmes_of(features)):
        listed += [Round(time=time, programme=index) for time in sorted(set(programme.at))]
        if programme.every:
            repeating.append(Round(time=programme.start, programme=index))
    return table_of(Round, listed + repeating)


def stream_salts(model: Model) -> list[int]:
    """A programme's stream goes by its name, so adding another leaves it alone.

    Every seeded result with a programme depends on the exact text that is hashed here.
    """
    names = [f"Programme {programme.name}" for programme in model.screening]
    names += [f"Education {programme.name}" for programme in model.education]
    namesakes_before = [names[:index].count(name) for index, name in enumerate(names)]
    return [
        zlib.crc32(f"{name} {count}".encode())
        for name, count in zip(names, namesakes_before, strict=True)
    ]
