"""The terms of the field, each defined beside the first section that uses it."""

import re
from collections.abc import Iterable, Iterator

from .parts import Section

TERMS = {
    "θ": "the chance of ever dying out in a very large population, if nothing changed",
    "R₀": "how many people one case infects while infection is rare; above 1 it can spread",
    "invasion number": "the R₀ of a new strain where another is already established",
    "ODE": "ordinary differential equations, which give one smooth course with no chance in it",
    "branching": "a theory that follows chains of infection in a very large population",
    "theory of couples": "a calculation for very many people with steady partners",
    "prevalence": "the share of people who are infected",
    "incidence": "the number of new infections in a span of time",
    "concurrency": "having two or more partners at once",
    "positivity": "the share of tests that are positive",
    "PID": "pelvic inflammatory disease",
    "QALY": "a quality-adjusted life year, or one year in full health",
    "posterior": "the values that are plausible once the data are taken into account",
    "dispersion": "how even the counts are; the lower it is, the more they differ beyond chance",
}


def _words(section: Section, with_charts: bool) -> str:
    table = section.table
    cells = [] if table is None else [*table.columns, *table.to_numpy().ravel()]
    captions = [chart.caption for chart in section.charts if with_charts]
    return " ".join(map(str, [section.title, *section.text, section.limit, *cells, *captions]))


def with_terms(
    sections: Iterable[Section], with_charts: bool
) -> Iterator[tuple[Section, dict[str, str]]]:
    """Each section, with the terms that no earlier one has used."""
    undefined = dict(TERMS)
    for section in sections:
        words = _words(section, with_charts)
        used = [term for term in undefined if re.search(rf"\b{term}s?\b", words, re.IGNORECASE)]
        yield section, {term: undefined.pop(term) for term in used}
