"""The school paper's closed form: one case, one sex, education rate δ and contact increase k."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..models.errors import InputError, require_known
from ..models.table import Array

Form = Literal["corrected", "printed", "ode"]
FORMS: tuple[Form, ...] = get_args(Form)
MU = 1 / 4  # leaving school, per year
ALPHA = 2.0  # recovery, per year
BETA = 52 / 3  # transmission, per year
GAMMA = 1 / 4  # the chance that a condom fails
_HALVINGS = 100  # of the bracket in `education_needed`


def _checked(form: str, **given: ArrayLike) -> list[Array]:
    require_known("form", form, FORMS)
    arrays = []
    for name, value in given.items():
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"expected numbers, got {value!r}", name) from None
        top = {"gamma": 1, "target": 1, "delta": np.inf}.get(name, np.finfo(float).max)
        if not np.all((array >= 0) & (array <= top)):
            bad = array[~((array >= 0) & (array <= top))].flat[0]
            rule = "lie between 0 and 1" if top == 1 else "be a number, 0 or more"
            raise InputError(f"must {rule}; got {bad:g}", name)
        if name == "mu" and np.any(array == 0):
            raise InputError("must be above 0, since 1/mu is the stay in school", name)
        arrays.append(array)
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError("the arrays' shapes do not broadcast together") from None


def _uneducated(educations: Array, form: str) -> Array:
    """The share not yet educated, from the expected number of educations in a whole stay."""
    if form == "ode":
        return 1 / (1 + educations)
    # Time in school so far is uniform over the stay, and exp(-δt) averages (1 - exp(-x)) / x.
    # expm1 neither overflows at large δ nor cancels at small δ.
    safe = np.where(educations > 0, educations, 1)
    return np.where(educations > 0, -np.expm1(-safe) / safe, 1)


def _educated_rate(contact: Array, gamma: Array, form: str) -> Array:
    return gamma if form == "printed" else gamma * contact


def theta(
    delta: ArrayLike,
    k: ArrayLike = 1.0,
    form: Form = "corrected",
    *,
    mu: ArrayLike = MU,
    alpha: ArrayLike = ALPHA,
    beta: ArrayLike = BETA,
    gamma: ArrayLike = GAMMA,
) -> Any:
    """The chance that one introduced infection dies out, in the one-sex school model.

    `delta` (education), `mu` (leaving), `alpha` (recovery) and `beta` (transmission) are per
    year; `k` multiplies contacts and `gamma` is the chance that a condom fails. Arguments
    broadcast. `printed` is the published formula, which omits beta for the educated; `ode`
    takes the stay in school as exponential instead of exactly 1/mu years.

    >>> round(theta(1), 6), round(theta(1, form="printed"), 6)
    (0.299051, 0.506459)
    >>> theta([0.25, 40], k=1).round(4)
    array([0.1793, 0.5097])
    """
    delta, k, mu, alpha, beta, gamma = _checked(
        form, delta=delta, k=k, mu=mu, alpha=alpha, beta=beta, gamma=gamma
    )
    share = _uneducated(delta / mu, form)
    infecting = k * beta * share + _educated_rate(k * beta, gamma, form) * (1 - share)
    # A birth-death process dies out with chance 1 / R0, or for certain if R0 is at most 1.
    chance = (mu + alpha) / np.maximum(infecting, mu + alpha)
    return chance if chance.ndim else float(chance)


def education_needed(
    target: ArrayLike,
    k: ArrayLike = 1.0,
    form: Form = "corrected",
    *,
    mu: ArrayLike = MU,
    alpha: ArrayLike = ALPHA,
    beta: ArrayLike = BETA,
    gamma: ArrayLike = GAMMA,
) -> Any:
    """The least education rate, per year, at which `theta` reaches `target`; inf if none does.

    >>> round(education_needed(1, form="printed"), 3)
    2.135
    >>> education_needed(0.9)
    inf
    """
    target, k, mu, alpha, beta, gamma = _checked(
        form, target=target, k=k, mu=mu, alpha=alpha, beta=beta, gamma=gamma
    )
    # `theta` is solved for the uneducated share, and that share for the rate of education.
    floor = _educated_rate(k * beta, gamma, form)  # transmission once everyone is educated
    with np.errstate(divide="ignore", invalid="ignore"):
        allowed = (mu + alpha) / target
        share = (allowed - floor) / (k * beta - floor)
    met, possible = allowed >= k * beta, allowed > floor
    share = np.where(possible & ~met, share, 0.5)  # any share will do where the root is not used
    # The uneducated share falls steadily and lies below 1/x, which brackets the root.
    low, high = np.zeros_like(share), 1 / share
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = _uneducated(middle, form) <= share
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    needed = np.where(met, 0.0, np.where(possible, high * mu, np.inf))
    return needed if needed.ndim else float(needed)
