"""Which seed a Mesa model takes."""

from enum import Enum
from typing import Any

import numpy as np

from ...models.errors import InputError, shorten
from ...models.language.spec import whole_number

# A seed that is drawn has at most 15 digits, so that a float or a spreadsheet keeps it whole.
_DRAWN_SEEDS = 10**15
_SOURCES = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence)


class Default(Enum):
    """Stands for an argument that was left out, since None asks for fresh entropy."""

    LEFT_OUT = "left out"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def one_of(seed: Any, rng: Any, default: int | None) -> Any:
    """What `seed=` and `rng=` ask for together. As in Mesa, None gives way to the other."""
    given = [value for value in (seed, rng) if value is not Default.LEFT_OUT]
    if not given:
        return default
    chosen = [value for value in given if value is not None]
    if len(chosen) > 1:
        raise InputError("give `seed` or `rng`, not both")
    return chosen[0] if chosen else None


def is_drawn(source: Any) -> bool:
    """Whether the seed must be drawn from this, because it is not itself one number."""
    return source is None or isinstance(source, (*_SOURCES, list, tuple)) or np.ndim(source) > 0


def seed_from(source: Any) -> int:
    """The one whole number from which all of a model's random numbers follow."""
    if not is_drawn(source):
        return whole_number(source, "seed")
    try:
        return int(np.random.default_rng(source).integers(_DRAWN_SEEDS))
    except (TypeError, ValueError):
        problem = f"expected whole numbers, 0 or more; got {shorten(source)}"
        raise InputError(problem, "seed") from None


def mesa_seed(seed: int, run: int) -> int:
    """The seed of `model.random` and `model.rng`. Run 0 has those of any model with that seed."""
    if run == 0:
        return seed
    words = np.random.SeedSequence(seed, spawn_key=[run]).generate_state(4)
    return sum(int(word) << 32 * index for index, word in enumerate(words))
