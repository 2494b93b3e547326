"""What a scenario declares for comparisons and uncertainty analyses."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..models.errors import InputError, located
from ..models.expressions import evaluate
from ..models.spec import Amount, Spec, plain_data
from ..models.table import Array

_NEEDS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    **dict.fromkeys(["normal", "lognormal", "gamma", "beta"], ("mean", "sd")),
}


class Arm(Spec):
    """One programme in a comparison. `set` takes parameters and dotted keys, as `--set` does."""

    name: Annotated[str, Field(min_length=1)]
    set: Annotated[dict[str, Any], BeforeValidator(plain_data)] = {}  # noqa: RUF012
    cost: Amount = 0
    yearly_cost: Amount = 0


class Economics(Spec):
    """`costs` are per event or outcome, or per person-year in a compartment."""

    costs: dict[str, Amount] = {}  # noqa: RUF012
    qalys_lost: dict[str, Amount] = {}  # noqa: RUF012
    qaly_weights: dict[str, Amount] = {}  # noqa: RUF012
    discount: Amount = "3%"
    willingness: Amount = 50_000
    test_rate: Amount = 0


class Distribution(Spec):
    """What is known of a parameter. A normal one is cut off at 0."""

    distribution: Literal[
        "uniform", "loguniform", "triangular", "normal", "lognormal", "gamma", "beta"
    ] = "uniform"
    low: Amount | None = None
    mode: Amount | None = None
    high: Amount | None = None
    mean: Amount | None = None
    sd: Amount | None = None

    def _numbers(self) -> list[float]:
        found = []
        for key in _NEEDS[self.distribution]:
            with located(key):
                found.append(float(evaluate(getattr(self, key), {}).value))
        return found

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, given = _NEEDS[self.distribution], set(self.to_dict()) - {"distribution"}
        if given != set(needed):
            raise InputError(f"a {self.distribution} distribution takes {', '.join(needed)}")
        first, *_, last = numbers = self._numbers()
        if "low" in needed and not (first < last and numbers == sorted(numbers)):
            raise InputError(f"{', '.join(needed)} must rise in that order")
        if self.distribution not in ("uniform", "triangular") and min(numbers) <= 0:
            raise InputError(f"{' and '.join(needed)} must be above 0")
        if self.distribution == "beta" and last**2 >= first * (1 - first):
            raise InputError("a beta distribution needs mean < 1 and sd² < mean · (1 − mean)")
        return self

    def quantiles(self, shares: Array) -> Array:
        from scipy import stats

        name, (first, *middle, last) = self.distribution, self._numbers()
        spread = (last / first) ** 2 if first else 0
        size = first * (1 - first) / last**2 - 1 if last else 0
        laws: Mapping[str, Any] = {
            "uniform": lambda: stats.uniform(first, last - first),
            "loguniform": lambda: stats.loguniform(first, last),
            "triangular": lambda: stats.triang(
                (middle[0] - first) / (last - first), first, last - first
            ),
            "normal": lambda: stats.truncnorm(-first / last, np.inf, first, last),
            "lognormal": lambda: stats.lognorm(
                np.log1p(spread) ** 0.5, 0, first / (1 + spread) ** 0.5
            ),
            "gamma": lambda: stats.gamma(1 / spread, 0, first * spread),
            "beta": lambda: stats.beta(first * size, (1 - first) * size),
        }
        return laws[name]().ppf(np.clip(shares, 1e-12, 1 - 1e-12))
