"""Rates as counts, by the number of people that they are said to be per."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located, shorten
from ...models.language.expressions import measure
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..tables.sheet import Sheet

_BASES = ["100", "1000", "1,000", "10000", "10,000", "100000", "100,000", "100 000", "100k"]
_BASES += ["1000000", "1,000,000", "thousand", "million"]
RATE_HEADERS = [
    f"{word} per {base}{people}"
    for word in ("rate", "cases", "incidence")
    for base in _BASES
    for people in ("", " population")
]
_FACTORS = {"one": 1, "ten": 10, "hundred": 100, "thousand": 1000, "mille": 1000, "k": 1000}
_FACTORS |= {"lakh": 100_000, "million": 10**6, "m": 10**6, "capita": 1, "person": 1}
_FACTOR = rf"(?:{'|'.join(_FACTORS)})\b"
# After a slash only powers of ten count, since 2019/20 is not a base.
_PER = re.compile(
    r"(?:\bper[ -]?|(?<!\d)/ ?(?=10+\b|1[,. ]000|10+k|1e|thousand|million))"
    r"(?:(?:1e\+?|10\^)(?P<power>\d)|(?P<digits>[1-9]0{0,8}(?:[,.' ]000)*))?(?![,.]?\d)"
    rf"(?P<words>(?:[ -]?{_FACTOR})*)"
)
_PER_TIME = r"(\bper[ -]|/)(\d\d?[ -])?(year|yr|annum|quarter|month|week|day)s?\b"
_ANNUAL = r"per[ -](year|annum)|person[ -]years?|annuali[sz]ed"


def _bases_in(text: str) -> set[float]:
    bases = set()
    text = re.sub("10([³⁴⁵⁶])", lambda power: f"10^{'³⁴⁵⁶'.index(power[1]) + 3}", normal(text))
    for said in _PER.finditer(re.sub(_PER_TIME, "", text).replace("‰", " per mille ")):
        if said["power"] or said["digits"] or said["words"]:
            base = 10 ** int(said["power"] or 0) * float(re.sub(r"\D", "", said["digits"] or "1"))
            for word in re.findall(_FACTOR, said["words"]):
                base *= _FACTORS[word]
            bases.add(base)
    return bases


def are_percentages(sheet: Sheet, role: str, rates: Array) -> bool:
    """Whether the cells show a % sign, and so were read as fractions."""
    signed = sheet.percentages(role)
    if signed.any() and (bare := ~signed & (rates > 0)).any():
        raise InputError(
            f"line {sheet.line(bare.argmax())}: this rate has no % sign, but others have; write "
            "them all in one way"
        )
    return bool(signed.any())


def _stated_base(sheet: Sheet, role: str) -> float:
    """From the header, or failing that from the titles and footnotes."""
    heading = normal(sheet.heading(sheet.index(role)))
    captions = normal(" ; ".join(sheet.captions))
    for text in (heading, captions):
        # A title may say "per person" of other things.
        bases = {base for base in _bases_in(text) if text is heading or base >= 100}
        if len(bases) == 1:
            return bases.pop()
        if bases:
            choices = " or ".join(f"--per {base:.0f}" for base in sorted(bases))
            raise InputError(f"it names several bases for rates; give {choices}")
        if re.search(r"(?<!\d)(?<!\d )%|per ?cent|\bpct\b", text):
            raise InputError(
                "these rates may be percentages; give --per 100 if 1.5 means 1.5%, --per 1 if "
                "0.015 does, or else the number of people that they are per"
            )
        unread = r"\bper\b|/" if text is heading else r"\bper \d"
        if re.search(unread, re.sub(rf"{_PER_TIME}|\d/\d", "", text)):
            raise InputError(
                f"{shorten(text)} does not show how many people a rate is per; give that number "
                "with --per"
            )
    raise InputError("it does not say how many people a rate is per; give the like of --per 100000")


def counts_from_rates(
    rows: pd.DataFrame, sheet: Sheet, role: str, per: Any, estimates: bool
) -> pd.DataFrame:
    with located("per"):
        base = None if per is None else float(measure(per, "number"))
        if base == 0:
            raise InputError("must be above 0")
    if are_percentages(sheet, role, rows.rate.to_numpy()):
        if base not in (None, 1, 100):
            raise InputError("these rates have a % sign, so leave this out", "per")
        base, meaning = 1, "a percentage of the people"
    else:
        base = base or _stated_base(sheet, role)
        meaning = f"cases per {base:,.0f} people"
    if "population" not in rows:
        raise InputError(
            "rates need the number of people that they came from: a `population` column, or "
            "--population"
        )
    sheet.note("rates-as-counts", f"Each rate is taken as {meaning}, and is turned into a count.")
    counts = rows.rate * rows.population / base
    if not estimates:
        counts = counts.round()
    if (lost := (counts == 0) & (rows.rate > 0) & (rows.population > 0)).any():
        raise InputError(
            f"the rate on line {rows.line[lost].iloc[0]} gives less than half a case. Check the "
            "population and --per; or if the rates are estimates, give --estimates"
        )
    return rows.assign(count=counts).drop(columns="rate")


def population_unit(sheet: Sheet, role: str) -> int:
    """1,000 under a header such as Population (thousands)."""
    heading = normal(sheet.heading(sheet.index(role)))
    units = {r"thousands|(?<![\d,.])(1,?)?000'?s\b|\('?000\)": 1000, "millions": 10**6}
    unit = next((size for words, size in units.items() if re.search(words, heading)), 1)
    if unit > 1:
        sheet.note(
            "population-unit", f"The population is multiplied by {unit:,}, as its header says."
        )
    return unit


def years_per_rate(sheet: Sheet, role: str, lengths: Array, rates_over: str | None) -> Array:
    """What turns each rate into one over its row's period, which lasts so many years."""
    said = normal(" ".join([sheet.heading(sheet.index(role)), *sheet.captions]))
    are_years = np.allclose(lengths, 1, rtol=0.01)
    if rates_over is None and re.search(_ANNUAL, said) and not are_years:
        raise InputError(
            "the rates seem to be per year, but the rows are not years; give --rates-over year, "
            "or --rates-over row if each is over its own row's period"
        )
    return lengths if rates_over == "year" and not are_years else np.ones(len(lengths))
