"""The ODE as LaTeX: term by term if the compartments are as declared, and otherwise folded."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..formula import Formula
from ..language.expressions import names_in
from ..model import Model
from ..schema.events import Event
from .flows import flow_chart
from .latex import PRODUCT, SUM, Latex, escaped, product, quotient, symbol, typeset

_TERMS_A_LINE = 3
Terms = list[tuple[int, Latex]]  # each with the number of people that it adds


class ModelEquations(NamedTuple):
    latex: str  # an `aligned` environment
    remarks: list[str]  # in LaTeX too


def _members(model: Model, name: str) -> list[str]:
    return [model.compartments[compartment] for compartment in model.layout.members(name)]


def _total(pieces: list[Latex]) -> Latex:
    return (
        pieces[0] if len(pieces) == 1 else Latex(" + ".join(piece.latex for piece in pieces), SUM)
    )


def _everyone(model: Model) -> str:
    return r"N_{\mathrm{all}}" if "N" in (*model.parameters, *model.compartments) else "N"


def _shown(model: Model, amount: float | str) -> Latex:
    by_level = [name for factor in model.strata.values() for name in factor.parameters]
    return typeset(amount, [*model.parameters, *by_level, *model.compartments, *model.groups])


def _declared_rate(model: Model, event: Event) -> Latex:
    if event.duration is not None:
        return quotient(Latex("1"), _shown(model, event.duration.mean))
    return _shown(model, event.rate or 0)


def _per_person(model: Model, event: Event) -> Latex:
    rate = _declared_rate(model, event)
    if event.by is None:
        return rate
    weights = {
        member: weight for name, weight in event.by.items() for member in _members(model, name)
    }
    others = [
        product(_shown(model, its_weight), Latex(symbol(name)))
        for name, its_weight in weights.items()
    ]
    return product(rate, quotient(_total(others), Latex(_everyone(model))))


def _event_terms(model: Model, event: Event) -> Iterator[tuple[str, int, Latex]]:
    rate = _per_person(model, event)
    sources = list(
        dict.fromkeys(member for name in event.source for member in _members(model, name))
    )
    if not isinstance(event.to, Mapping):
        gains = Counter(event.to)
        for source in sources or [None]:
            flow = product(rate, Latex(symbol(source))) if source else rate
            for name in dict.fromkeys([*filter(None, [source]), *gains]):
                yield name, gains[name] - (name == source), flow
        return
    yield from ((source, -1, product(rate, Latex(symbol(source)))) for source in sources)
    people = _total([Latex(symbol(name)) for name in sources]) if sources else Latex("1")
    if set(sources) == set(model.compartments):
        people = Latex(_everyone(model))
    for name, chance in event.to.items():
        yield name, 1, product(_shown(model, chance), rate, people)


def _aligned(terms: Mapping[str, Terms]) -> str:
    lines = []
    for name, summands in terms.items():
        shown = []
        for people, flow in sorted(
            (term for term in summands if term[0]), key=lambda term: term[0] < 0
        ):
            size = product(Latex(str(abs(people))), flow).within(PRODUCT)
            shown.append(f"{'+' if people > 0 else '-'} {size}")
        rows = [
            " ".join(shown[at : at + _TERMS_A_LINE]) for at in range(0, len(shown), _TERMS_A_LINE)
        ]
        right = " \\\\\n  &\\quad ".join(rows).removeprefix("+ ") or "0"
        lines.append(rf"\frac{{d{{{symbol(name)}}}}}{{dt}} &= {right}")
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _varying(model: Model) -> dict[str, str]:
    """The parameters that are expressions of time or counts, as they are written."""
    written = {name: getattr(given, "value", given) for name, given in model.parameters.items()}
    return {
        name: amount
        for name, amount in written.items()
        if isinstance(amount, str) and isinstance(model.compiled.values[name][0], Formula)
    }


def _term_by_term(model: Model) -> ModelEquations:
    terms: dict[str, Terms] = {name: [] for name in model.compartments}
    for event in model.events:
        for name, people, flow in _event_terms(model, event):
            terms[name].append((people, flow))
    remarks = [rf"${_everyone(model)}$ is everyone in the population, and $t$ is in years."]
    amounts = [*(event.rate for event in model.events), *_varying(model).values()]
    used = {name for amount in amounts for name in names_in(amount)}
    for name in model.groups:
        members = " + ".join(map(symbol, _members(model, name)))
        if name in used:
            remarks.append(f"${symbol(name)}$ is ${members or 0}$.")
    return ModelEquations(_aligned(terms), remarks)


def _folded(model: Model) -> ModelEquations:
    chart = flow_chart(model, with_moves=False)
    terms: dict[str, Terms] = defaultdict(list, {box: [] for box in chart.boxes})
    for flow in chart.flows:
        if flow.source != flow.target:
            source, target = (symbol(end) if end else r"\emptyset" for end in flow[1:3])
            named = Latex(rf"F^{{\text{{{escaped(flow.event)}}}}}_{{{source} \to {target}}}")
            for box, people in ((flow.source, -1), (flow.target, 1)):
                if box and (people, named) not in terms[box]:
                    terms[box].append((people, named))
    remarks = [
        r"Each letter is a sum over the strata, and $\emptyset$ is outside the population. Each "
        r"flow $F$ is a sum over rows $r$ of the event table, which is in \texttt{events.csv}.",
        r"A row from the compartment $x_r$ adds $c_r f_r x_r$, with $x_r = 1$ from outside. Here "
        r"$c_r$ is its \texttt{constant}, and $f_r$ is 1 or its \texttt{formula} of time and the "
        r"counts, from \texttt{formulas.csv}.",
        r"A row that needs contact adds $c_r f_r x_r \sum_j w_{rj} x_j / N$, with the weights $w$ "
        r"of the column \texttt{by}, where $N$ is everyone.",
    ]
    if model.compiled.mixes_by_strata:
        remarks.append(
            r"Partners come from pools of strata, so the denominator is a pool's size at that "
            r"time, $P = \sum_j p_j x_j$, where $p_j$ is how many partners a member has. The row "
            r"has the factor $N / P$ in $f_r$, or in $c_r$ or $w$ if no pool can change in size."
        )
    remarks.append("Before the strata's own factors, the rates are declared as follows.")
    for event in model.events:
        if event.rate is not None or event.duration is not None:
            sources = escaped(", ".join(event.source) or "outside")
            rate = _declared_rate(model, event).latex
            remarks.append(f"The rate of {escaped(event.name)}, from {sources}, is ${rate}$.")
    return ModelEquations(_aligned(terms), remarks)


def equations(model: Model) -> ModelEquations | None:
    """None if some contact event has no well-mixed rate, since there is then no such ODE."""
    if not model.compiled.has_rates:
        return None
    has_rows_of_its_own = model.strata or model.family or model.compiled.followed
    shown = _folded(model) if has_rows_of_its_own else _term_by_term(model)
    for name, amount in _varying(model).items():
        shown.remarks.append(f"${symbol(name)}$ is ${_shown(model, amount).latex}$.")
    for factor, declared in model.strata.items():
        by_name = {"infectiousness": declared.infectiousness, "partners": declared.partners}
        for name, by_level in (by_name | declared.parameters).items():
            if values := [
                f"${_shown(model, amount).latex}$ for {escaped(level)}"
                for level, amount in by_level.items()
            ]:
                shown.remarks.append(
                    f"By {escaped(factor)}, ${symbol(name)}$ is {', '.join(values)}."
                )
    if model.compiled.shapes:
        shown.remarks.append(
            "A duration that is not exponential is shown by its mean. It is solved in stages."
        )
    if model.compiled.table.new_year:
        shown.remarks.append("Cohorts move up and leave on a date, which is not shown.")
    if model.compiled.has_programme_dates:
        shown.remarks.append("The dates and rounds of programmes are not shown.")
    if model.changes:
        shown.remarks.append("Changes that alter parameters or move people are not shown.")
    return shown
