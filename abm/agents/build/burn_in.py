"""How long a population must run, free of change by infection, to forget how it was built."""

from typing import Any

from ...run_spec import RunSpec
from .personal import is_cycling, is_standing, shaped

# What is left of the start is then e⁻⁸, or 0.03%.
_E_FOLDS = 8
_LONGEST = 1000.0


def _forgetting(duration: Any) -> float:
    """The rate at which what is left of a duration fades. A wide one has a long tail."""
    return 1 / (max(duration.mean, 1e-9) * max((duration.cv or 0) ** 2, 1))


def warm_up(plan: RunSpec, leaving: float, stays: list[Any]) -> float:
    """In years. `leaving` is the exponential rate, and `stays` the timed ones if all have one."""
    now, levels = plan.model.compiled.agents.features[0], plan.model.compiled.agents.levels.level
    slowest = levels[levels > 0].min(initial=1)
    leaving += min(map(_forgetting, stays), default=0)
    rates = []
    for kind in now.partnerships.values():
        if kind.form > 0:
            ending = _forgetting(kind.duration) if kind.duration else kind.ending
            ending += 2 * leaving
            gaining = kind.form * slowest * min(kind.concurrency, 1)
            quick = kind.max_partners == 1 and not shaped(kind.duration)
            rates.append(ending + gaining * quick or kind.form * slowest / (2 * kind.max_partners))
    for given in now.education:
        if is_standing(plan, given):
            offers = given.rate or (1 / given.every if given.every else 0)
            fading = leaving + (_forgetting(given.lasts) if given.lasts else 0)
            aimed = given.min_age or given.max_age is not None or given.only_active
            offers *= not (aimed and fading)
            rates.append(min(offers, 1e3) * given.coverage + fading)
    years = min(_E_FOLDS / min(filter(None, rates), default=float("inf")), _LONGEST)
    if stays and all(stay.distribution == "fixed" for stay in stays):
        # By then everyone has come in during the warm-up.
        years = min(years, max(stay.mean for stay in stays))
    return float(years)


def can_share_a_start(plan: RunSpec) -> bool:
    """Not if who is educated depends on where in the cycle of lessons each run begins."""
    return not any(
        is_cycling(plan, given) for given in plan.model.compiled.agents.features[0].education
    )
