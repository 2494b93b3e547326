"""How long a population must run, free of change by infection, to forget how it was built."""

import math
from collections.abc import Sequence

from ....models.schema.values import DurationValues, EducationValues, PartnershipValues
from ...run_spec import RunSpec
from .partnering import shaped
from .programmes import is_at_equilibrium, is_cycling, programmes_of

# What is left of the start is then e⁻⁸, or 0.03%.
_E_FOLDS = 8
LONGEST = 1000.0  # years
_SHORTEST_MEAN = 1e-9  # years; it keeps a rate finite
_MOST_OFFERS = 1e3  # a year


def _forgetting(duration: DurationValues) -> float:
    """The rate at which what is left of a duration fades. A wide one has a long tail."""
    return 1 / (max(duration.mean, _SHORTEST_MEAN) * max((duration.cv or 0) ** 2, 1))


def _partnerships_settle(kind: PartnershipValues, lowest_level: float, leaving: float) -> float:
    """The rate at which they near their steady state, among the least active."""
    rate = _forgetting(kind.duration) if kind.duration else kind.ending
    rate += 2 * leaving
    if kind.max_partners == 1 and not shaped(kind.duration):
        # Someone who is either single or not forgets at the sum of the two rates.
        rate += kind.form * lowest_level * min(kind.concurrency, 1)
    # If none ever ends, what takes time is filling everyone's places.
    return rate or kind.form * lowest_level / (2 * kind.max_partners)


def _education_settles(programme: EducationValues, leaving: float) -> float:
    offers = programme.rate or (1 / programme.every if programme.every else 0)
    fading = leaving + (_forgetting(programme.lasts) if programme.lasts else 0)
    selective = programme.min_age or programme.max_age is not None or programme.only_active
    if selective and fading:
        return fading  # that of the people who get no offers
    return min(offers, _MOST_OFFERS) * programme.coverage + fading


def burn_in_years(spec: RunSpec, leaving: float, stays: Sequence[DurationValues]) -> float:
    """`leaving` is the exponential rate, and `stays` the timed ones if everyone has one."""
    features, levels = spec.features[0], spec.model.compiled.agents.levels.level
    lowest_level = levels[levels > 0].min(initial=1)
    leaving += min(map(_forgetting, stays), default=0)
    rates = [
        _partnerships_settle(kind, lowest_level, leaving)
        for kind in features.partnerships.values()
        if kind.form > 0
    ]
    rates += [
        _education_settles(programme, leaving)
        for place, programme in enumerate(features.education, len(features.screening))
        if is_at_equilibrium(spec, place)
    ]
    slowest = min((rate for rate in rates if rate), default=math.inf)
    years = min(_E_FOLDS / slowest, LONGEST)
    if stays and all(stay.distribution == "fixed" for stay in stays):
        # By then everyone has come in during the burn-in.
        years = min(years, max(stay.mean for stay in stays))
    return float(years)


def can_share_a_start(spec: RunSpec) -> bool:
    """Not if the start depends on where in a programme's cycle of rounds each run begins."""
    programmes = range(len(programmes_of(spec.model.compiled.agents.features[0])))
    return not any(is_cycling(spec, one) and is_at_equilibrium(spec, one) for one in programmes)
