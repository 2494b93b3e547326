"""What a scenario declares for comparisons and uncertainty analyses."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..models.errors import InputError, located
from ..models.language.expressions import evaluate
from ..models.language.spec import Amount, Spec, parsed_by, plain_data, to_amount
from ..models.table import Array

_FURTHEST_TAIL = 1e-12  # a quantile of exactly 0 or 1 could be infinite
_NEEDS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    **dict.fromkeys(["normal", "lognormal", "gamma", "beta"], ("mean", "sd")),
}


def _to_draws(given: Any) -> dict[str, list[float]]:
    columns = plain_data(given)
    if not isinstance(columns, dict) or not all(
        isinstance(item, list) for item in columns.values()
    ):
        raise InputError("expected a list of numbers for each parameter; quote a dotted key")
    if len({len(column) for column in columns.values()}) > 1 or [] in columns.values():
        raise InputError("the lists must be equally long, since each place in them is one draw")
    for name, column in columns.items():
        with located(name):
            if any(isinstance(to_amount(value), str) for value in column):
                raise InputError("expected plain numbers, in years or per year")
    return columns


Draws = Annotated[dict[str, list[float]], parsed_by(_to_draws)]


class Arm(Spec):
    """One programme in a comparison. `set` takes parameters and dotted keys, as `--set` does.

    Until the date `at`, it has the first arm's history.
    """

    name: Annotated[str, Field(min_length=1)]
    set: Annotated[dict[str, Any], BeforeValidator(plain_data)] = {}  # noqa: RUF012
    at: Amount | None = None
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
        numbers = []
        for key in _NEEDS[self.distribution]:
            with located(key):
                numbers.append(float(evaluate(getattr(self, key), {}).value))
        return numbers

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = _NEEDS[self.distribution]
        given = set(self.to_dict()) - {"distribution"}
        if given != set(needed):
            raise InputError(f"a {self.distribution} distribution takes {', '.join(needed)}")
        numbers = self._numbers()
        first, last = numbers[0], numbers[-1]  # low and high, or mean and sd
        if "low" in needed and not (first < last and numbers == sorted(numbers)):
            raise InputError(f"{', '.join(needed)} must rise in that order")
        if self.distribution not in ("uniform", "triangular") and min(numbers) <= 0:
            raise InputError(f"{' and '.join(needed)} must be above 0")
        if self.distribution == "beta" and last**2 >= first * (1 - first):
            raise InputError("a beta distribution needs mean < 1 and sd² < mean · (1 − mean)")
        return self

    def _law(self) -> Any:
        """SciPy's distribution. Those given by mean and sd are matched to these two moments."""
        from scipy import stats

        match self.distribution, self._numbers():
            case "uniform", [low, high]:
                return stats.uniform(low, high - low)
            case "loguniform", [low, high]:
                return stats.loguniform(low, high)
            case "triangular", [low, mode, high]:
                return stats.triang((mode - low) / (high - low), low, high - low)
            case "normal", [mean, sd]:
                return stats.truncnorm(-mean / sd, np.inf, mean, sd)
            case "lognormal", [mean, sd]:
                cv_squared = (sd / mean) ** 2
                return stats.lognorm(np.log1p(cv_squared) ** 0.5, 0, mean / (1 + cv_squared) ** 0.5)
            case "gamma", [mean, sd]:
                cv_squared = (sd / mean) ** 2
                return stats.gamma(1 / cv_squared, 0, mean * cv_squared)
            case "beta", [mean, sd]:
                size = mean * (1 - mean) / sd**2 - 1
                return stats.beta(mean * size, (1 - mean) * size)
        raise AssertionError(f"no law for {self.distribution}")

    def quantiles(self, shares: Array) -> Array:
        return self._law().ppf(np.clip(shares, _FURTHEST_TAIL, 1 - _FURTHEST_TAIL))
