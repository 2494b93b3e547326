"""Each arm's totals, and what it averts against the first, with paired intervals."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from ....models.table import Array
from ...findings import Findings
from ...results.formatting import listed
from ...stats.intervals import NO_SPREAD, with_width
from ...stats.running import Comoments
from .arms import selectors

COLUMNS = ["arm", "measure", "estimate", "low", "high"]
ELIMINATION = "chance of elimination"
GAIN = "gain in that chance"
EXTRA_COST = "extra cost"
SAVED = "variance saved by pairing"
_BY_CHANCE = "share of that spread due to chance"
SHARES = (ELIMINATION, GAIN, SAVED, _BY_CHANCE)
_PID = ("pid events", "pelvic inflammatory disease events")

WithInterval = tuple[float, float, float]  # with the ends of its interval
EffectRow = tuple[str, str, float, float, float]
Selectors = Mapping[str, Array]  # the `selectors` of its measures


def _averted(
    moments: Comoments,
    arm: Selectors,
    first: Selectors,
    draws: Array | None,
    by_chance: Array | None,
) -> dict[str, WithInterval]:
    cases = [("infections", "infections", "infection")]
    cases += [(name, "PID", "PID") for name in arm if name.lower() in _PID]
    tests = arm["tests"] - first["tests"]
    more_tests = tests @ moments.mean > 0 and not moments.may_be_zero(tests)
    estimates = {}
    for name, plural, singular in cases:
        averted = first[name] - arm[name]
        estimates[f"{plural} averted"] = moments.interval(averted)
        if draws is not None:
            by_draw = draws.reshape(len(draws), -1) @ averted
            median, low, high = np.quantile(by_draw, [0.5, 0.025, 0.975])
            estimates[f"{plural} averted, across draws"] = median, *with_width(low, high)
        if by_chance is not None and name == "infections" and moments.varies(averted):
            share = float(averted @ by_chance @ averted) / moments.covariance(averted, averted)
            estimates[_BY_CHANCE] = min(share, 1.0), np.nan, np.nan
        if more_tests and averted @ moments.mean > 0:
            estimates[f"tests per {singular} averted"] = moments.ratio(tests, averted)
    return estimates


def _saved_by_pairing(moments: Comoments, arm: Array, first: Array) -> dict[str, WithInterval]:
    """The share of a difference's variance that independent runs would have and these do not."""
    apart = moments.covariance(arm, arm) + moments.covariance(first, first)
    if not apart > 0:
        return {}
    return {SAVED: (2 * moments.covariance(arm, first) / apart, np.nan, np.nan)}


def effects(
    names: Sequence[str],
    arms: Sequence[str],
    moments: Comoments,
    trials: int | None,
    draws: Array | None,
    by_chance: Array | None = None,
    with_cost: bool = False,
) -> Iterator[EffectRow]:
    """`trials` is the number of runs in each unit, or None if the engine is not random."""
    first, *others = (
        dict(zip(names, picks, strict=True)) for picks in selectors(moments, len(arms))
    )
    if trials:
        yield arms[0], ELIMINATION, *moments.share(first["eliminated"], trials)
    for arm, picks in zip(arms[1:], others, strict=True):
        estimates = _averted(moments, picks, first, draws, by_chance)
        if trials:
            estimates[ELIMINATION] = moments.share(picks["eliminated"], trials)
            estimates[GAIN] = moments.gain(picks["eliminated"], first["eliminated"], trials)
        if with_cost:
            estimates[EXTRA_COST] = moments.interval(picks["cost"] - first["cost"])
        estimates |= _saved_by_pairing(moments, picks["infections"], first["infections"])
        for name, estimate in estimates.items():
            yield arm, name, *estimate


def totals(
    names: Sequence[str], arms: Sequence[str], moments: Comoments, trials: int | None
) -> Iterator[EffectRow]:
    for (arm, name), pick in zip(product(arms, names), np.eye(len(moments.mean)), strict=True):
        if name == "eliminated" and trials:
            yield arm, name, *moments.share(pick, trials)
        else:
            least = 0 if pick @ moments.mean >= 0 else -np.inf
            most = 1 if name == "eliminated" and moments.varies(pick) else np.inf
            yield arm, name, *moments.interval(pick, least, most)


def settle_blanks(findings: Findings, twins: list[str], uninfected: list[str], units: int) -> None:
    """What is known gets an interval of one point, and other blanks a reason.

    `twins` are the comparator itself, and `uninfected` are the arms that never have a case.
    """
    if units < 2:
        return
    rows = findings.tables["comparison"]
    averted = rows.measure.str.contains("averted") & ~rows.measure.str.startswith("tests")
    alike = twins + uninfected * (findings.tables["totals"].arm[0] in uninfected)
    differences = [*rows.measure[averted], GAIN]
    levels = ["infections", "final_prevalence", "eliminated", ELIMINATION]
    for name in {"comparison", "totals", "by_group"} & set(findings.tables):
        table = findings.tables[name]
        is_known = table.arm.isin(alike) & table.measure.isin(differences)
        is_known |= table.arm.isin(uninfected) & table.measure.isin(levels)
        table.loc[is_known, "low"] = table.loc[is_known, "high"] = table.estimate[is_known]
    if twins:
        findings.note(
            "same-as-comparator",
            f"The model of {listed([repr(name) for name in twins])} is the comparator's own, so "
            "it averts exactly nothing.",
        )
    if rows.low[averted].isna().any():
        findings.note("no-spread", NO_SPREAD)
    elif findings.tables["totals"].low.isna().any():
        findings.note(
            "no-spread", "Among the totals, a figure that never varied has no interval.", "totals"
        )
    if (rows.measure.str.startswith("tests") & rows.low.isna()).any():
        findings.note(
            "no-interval",
            "Tests per case have no interval where no case may be averted, or where the ratio "
            "never varies.",
        )
