"""Whom the labels in a list of edges stand for: one person each, several people, or nobody."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np

from ..errors import InputError, shorten
from ..language.from_file import FromFile
from ..language.spec import parsed_by
from ..table import Array
from .column_roles import normal
from .network import number_people

# Letter case counts, since Na and Nan are names.
NO_ANSWER = (
    r"(|NA|N/A|n/a|#N/A|<NA>|NaN|nan|NULL|null|None|none|\\N|\.|-9+"
    r"|(?i:anon(ymous|\.)?|unk(nown)?|un(named|identified|specified)|missing|refused|declined"
    r"|withheld|redacted|n\.a\.|n/k|no (name|partner|answer)|don'?t know|\?+|[-–—]+"
    r"|not (known|given|stated|named|recorded|available|applicable)))$"
)
CODE = r"(-\d+|9+[7-9]|99+[56]|77+|88+)$"  # as surveys write "refused" and "does not know"
_INITIALS = {"NA": r"[A-Z]{1,4}$", "UNK": r"[A-Z]{1,4}$", "nan": r"[a-z]{2,}$"}
_FIRST = r"(\D*0*[01]|[aA])$"  # of a series, such as 1, P01 or A
_SIDES = [
    ("m[ae]n|males?|husbands?|boys?", "wom[ae]n|females?|wife|wives|girls?"),
    ("clients?|buyers?|customers?", "workers?|sellers?|escorts?|f?sw"),
]
Ask = Callable[[str], None]


def _to_cells(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


class Coded(FromFile):
    """`missing` lists cells that mean no answer, and `as_written` those that only seem to."""

    missing: Annotated[Any, parsed_by(_to_cells)] = ()
    as_written: Annotated[Any, parsed_by(_to_cells)] = ()


class EdgeFile(Coded):
    """`numbering` says whether a label is one person everywhere, in a column, or for a source."""

    numbering: Literal["shared", "separate", "per-source"] | None = None


class Answers(NamedTuple):
    """The keys of [contacts] that say what a list of edges cannot."""

    missing: tuple[str, ...] = ()
    as_written: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    numbering: str | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        cells = (keys.get(key) for key in ("missing", "as_written", "ignore"))
        missing, as_written, ignore = (() if given is None else _to_cells(given) for given in cells)
        return cls(missing, as_written, ignore, keys.get("numbering"))


def refuse(question: str) -> None:
    raise InputError(question)


def setting(key: str, given: Sequence[str], more: Sequence[str]) -> str:
    """A key to paste. It keeps what is given, so that one answer does not undo another."""
    return f"{key} = {json.dumps([*given, *more], ensure_ascii=False)}"


def code_question(codes: Sequence[str], answers: Answers | Coded, possible: bool = True) -> str:
    """`possible` is whether the codes could mean what they say."""
    otherwise = f"set {setting('as_written', answers.as_written, codes)}"
    return (
        f"{' and '.join(map(shorten, codes))} may mean that there was no answer. If so, set "
        f"{setting('missing', answers.missing, codes)}; if not, "
        f"{otherwise if possible else 'correct the file'}"
    )


def _matching(texts: Any, pattern: str) -> Array:
    return np.array(texts.str.match(pattern), bool)


def _whole_numbers(texts: Any) -> Array:
    """With NaN for a label that is not one."""
    numbers, whole = np.full(len(texts), np.nan), _matching(texts, r"-?\d{1,15}$")
    numbers[whole] = texts[whole].astype("int64[pyarrow]").to_numpy("int64")
    return numbers


def _odd_codes(texts: Any, numbers: Array, ends: Array) -> Array:
    """99 is someone among 1 to 200. It is odd far from any other number, or as the great hub."""
    codes = _matching(texts, CODE)
    if np.sum(numbers < 0) > 4:  # people are numbered so
        codes &= numbers > 0
    if not codes.any():
        return codes
    others = numbers[~codes & ~np.isnan(numbers)]
    degree = np.bincount(ends.ravel(), minlength=len(texts))
    hubs = degree > 2 * degree[~codes].max(initial=2)
    for index in np.flatnonzero(codes & ~hubs & (numbers > 0)):
        codes[index] = not np.any(np.abs(others / numbers[index] - 1) < 0.15)
    return codes


def _nobody(texts: Any, doubtful: Array, known: Array, answers: Answers, ask: Ask) -> Array:
    """A mark for a missing value would become a hub."""
    marks = _matching(texts, NO_ANSWER) & ~known
    for index in np.flatnonzero(marks):
        if alike := _INITIALS.get(texts[index]):
            doubtful[index] = _matching(texts[~marks], alike).any()
    doubtful |= _matching(texts, r"#[A-Z/0]+[!?]$")  # a spreadsheet's error, such as #REF!
    missing = np.array(texts.isin(answers.missing), bool) & ~known
    if (doubtful := doubtful & ~known & ~missing).any():
        ask(code_question(texts[doubtful].tolist(), answers))
    return marks | missing


def _restarts(texts: Any, numbers: Array, ends: Array) -> bool:
    """Whether nearly every source has the first few of one series of targets: 1; 1, 2; 1, 2, 3."""
    sources = np.count_nonzero(np.bincount(ends[:, 0]))
    named = np.bincount(ends[:, 1])
    if sources < 2 or named.max() < 0.8 * sources:
        return False
    series = sorted(np.flatnonzero(named), key=lambda at: (len(texts[at]), texts[at]))
    if not re.match(_FIRST, texts[series[0]]):
        return False
    rank = np.zeros(len(texts), int)
    rank[series] = np.arange(1, len(series) + 1)
    pairs = np.unique(ends, axis=0)
    partners, last = np.bincount(pairs[:, 0]), np.zeros(pairs[:, 0].max() + 1, int)
    np.maximum.at(last, pairs[:, 0], rank[pairs[:, 1]])
    if np.mean((last == partners)[partners > 0]) < 0.8:
        return False
    if np.any(pairs[:, 0] == pairs[:, 1]):
        return True
    if series[0] in pairs[:, 0]:  # respondent 1 would have had a partner 1
        return False
    # A star has this pattern too, and so has a network in which everyone is joined.
    people = len(np.unique(pairs))
    return len(series) > 1 and len(pairs) < people * (people - 1) / 2


def _both_count_up(numbers: Array, ends: Array) -> bool:
    """Whether each column counts from the start, and nothing shows them to be one population."""
    sides = [numbers[np.bincount(side, minlength=len(numbers)) > 0] for side in ends.T]
    if not all(side.min() in (0, 1) and len(side) >= 0.9 * side.max() for side in sides):
        return False
    fewer, more = sorted(map(len, sides))
    if sides[0].min() != sides[1].min() or fewer < 3:
        return False
    # In one population nobody partners themselves, and the two columns reach about as far.
    if np.all(ends[:, 0] != ends[:, 1]) and (fewer < 5 or more < 1.25 * fewer):
        return False
    forward, back = (pairs @ [len(numbers), 1] for pairs in (ends, ends[:, ::-1]))
    return not np.isin(back, forward).all()  # as when each edge is listed both ways


def name_two_sides(headers: Collection[object]) -> bool:
    """Such as `man` and `woman_id`."""
    return any(
        all(any(re.search(rf"\b({side})\b", normal(name)) for name in headers) for side in sides)
        for sides in _SIDES
    )


def _numbering_doubt(
    texts: Any, numbers: Array, ends: Array, listed: bool, two_sided: bool
) -> str | None:
    if _restarts(texts, numbers, ends):
        return "the targets seem to be numbered afresh for each source"
    if two_sided and len(np.intersect1d(*ends.T)):
        return "its columns are said to hold two kinds of people, but they share labels"
    if not listed and _both_count_up(numbers, ends):
        return "each column seems to number its own people from the start"
    return None


class People(NamedTuple):
    labels: Any  # a pandas Index
    ends: Array
    incomplete: Array  # the rows that lack a person, and so are not in `ends`


def identify(
    sources: Any,
    targets: Any,
    listed: Any,
    answers: Answers,
    two_sided: bool = False,
    ask: Ask = refuse,
) -> People:
    """The people and the edges. Whoever named nobody stays in the network.

    The columns and `listed`, from a table of nodes, are each a pandas Index. `two_sided` is whether
    the file speaks of two kinds of people.
    """
    import pandas as pd
    import pyarrow as pa

    labels, ends = number_people(sources, targets, listed)
    text_type = pd.ArrowDtype(pa.string())
    texts = labels if labels.dtype == text_type else pd.Index(map(str, labels), dtype=text_type)
    numbers, known = _whole_numbers(texts), np.array(texts.isin(answers.as_written), bool)
    known[: len(listed)] = True
    nobody = _nobody(texts, _odd_codes(texts, numbers, ends), known, answers, ask)
    incomplete = nobody[ends[:, 0]] | nobody[ends[:, 1]]
    if answers.numbering in ("separate", "per-source"):
        renamed = "partner " + texts[ends[:, 1]]
        if answers.numbering == "per-source":
            renamed = renamed + " of " + texts[ends[:, 0]]
        marks, kind = labels[nobody], text_type if labels.dtype == text_type else object
        targets = targets.astype(kind).where(nobody[ends[:, 1]], renamed.astype(kind))
        labels, ends = number_people(sources.astype(kind), targets, listed.astype(kind))
        nobody = np.array(labels.isin(marks), bool)
    elif answers.numbering is None and not incomplete.all():
        edges = ends[~incomplete] if incomplete.any() else ends
        if doubt := _numbering_doubt(texts, numbers, edges, len(listed) > 0, two_sided):
            ask(
                f'{doubt}. If a label is one person wherever it stands, set numbering = "shared"; '
                'if each column has its own people, set numbering = "separate"; if each source '
                'has their own partners, set numbering = "per-source"'
            )
    if not nobody.any():
        return People(labels, ends, incomplete)
    indices = np.cumsum(~nobody, dtype=np.int32) - 1
    return People(labels[~nobody], indices[ends[~incomplete]], incomplete)
