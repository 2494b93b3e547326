"""Which agent models have a limit in singles and couples.

It exists when a person has one partner at a time, and what happens next depends only on the two
people's compartments and activity classes. Anything with a clock or a memory has no place in it.
"""

from ...models.compiled import CompiledModel
from ...models.errors import Unsupported
from ...models.features import IN_COUPLES, left_out
from .units import count_units

MOST_UNITS = 1000
MOST_UNITS_UNASKED = 330  # which takes about a second


def obstacle(compiled: CompiledModel, most_units: int = MOST_UNITS) -> str | None:
    """Why the model has no limit in couples that can be solved, as the end of a sentence."""
    agents = compiled.agents
    if agents.features[0].contacts.kind != "partnerships":
        return 'needs contacts.kind = "partnerships", with max_partners = 1'
    if beyond := left_out(compiled.features, IN_COUPLES):
        parts = [
            f"{part.name} (it needs {part.remedy})" if part.remedy else part.name for part in beyond
        ]
        return f"cannot follow {'; '.join(parts)}"
    units = count_units(compiled.sides, len(agents.levels.level), len(agents.kinds))
    if units > most_units:
        unasked = ", unless it is asked for with --engine" if units <= MOST_UNITS else ""
        return f"takes up to {most_units:,} sorts of single and couple{unasked}, not {units:,}"
    return None


def require_couples(compiled: CompiledModel, most_units: int = MOST_UNITS) -> None:
    if reason := obstacle(compiled, most_units):
        raise Unsupported(f"the theory of couples {reason}")
