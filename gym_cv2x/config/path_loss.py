"""Path-loss models: the loss in dB against a link's length and what blocks it."""

import enum
import hashlib
import inspect
from collections.abc import Callable
from math import log10
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.errors import InputError, unknown_name


class LinkState(enum.IntEnum):
    """What lies between two vehicles, after TR 37.885 §6.2."""

    LOS = 0  # line of sight
    NLOSV = 1  # a vehicle
    NLOS = 2  # a building


# A table has an entry for each value of the top bits of a squared distance in float32, from 6 cm
# to 1,000 km. That is a step of 0.1% in distance, so at most 0.01 dB of error at 40 dB a decade.
TABLE_SHIFT = 14
TABLE_FIRST, TABLE_LAST = ((127 + exponent) << (23 - TABLE_SHIFT) for exponent in (-8, 40))
_MIDDLES = (np.arange(TABLE_FIRST, TABLE_LAST + 1, dtype=np.int32) * 2 + 1) << (TABLE_SHIFT - 1)
TABLE_DISTANCES_M = np.sqrt(_MIDDLES.view(np.float32).astype(float))


class Line(NamedTuple):
    """Loss in dB = at_1_m_db + db_per_decade × log10(distance in metres)."""

    at_1_m_db: float
    db_per_decade: float

    def loss_db(self, distance_m: np.ndarray) -> np.ndarray:
        return np.asarray(self.at_1_m_db + self.db_per_decade * np.log10(distance_m))


def free_space(carrier_ghz: float, height_m: float) -> list[Line]:
    """Free space, in the WINNER form."""
    return [Line(46.4 + 20 * log10(carrier_ghz / 5), 20)]


def winner_b1(carrier_ghz: float, height_m: float) -> list[Line]:
    """The paper's max(free space, WINNER+ B1 line of sight).

    B1's two slopes meet at its breakpoint 4 h'² f / c to within 0.03 dB, so the greater is B1.
    """
    return [
        *free_space(carrier_ghz, height_m),
        Line(27 + 20 * log10(carrier_ghz), 22.7),
        Line(7.56 - 34.6 * log10(height_m) + 2.7 * log10(carrier_ghz), 40),
    ]


def tr37885_urban(carrier_ghz: float, height_m: float) -> list[Line]:
    """TR 37.885 table 6.2.1-1, urban LOS."""
    return [Line(38.77 + 18.2 * log10(carrier_ghz), 16.7)]


def tr37885_highway(carrier_ghz: float, height_m: float) -> list[Line]:
    """TR 37.885 table 6.2.1-1, highway LOS."""
    return [Line(32.4 + 20 * log10(carrier_ghz), 20)]


def tr37885_nlos(carrier_ghz: float) -> Line:
    """TR 37.885 table 6.2.1-1, NLOS."""
    return Line(36.85 + 18.9 * log10(carrier_ghz), 30)


def tr37885_blockage_db(distance_m: np.ndarray, mean_db: float) -> np.ndarray:
    """TR 37.885 §6.2.1: the mean of the normal loss that a vehicle in the way adds."""
    return np.asarray(mean_db + np.maximum(0, 15 * np.log10(distance_m) - 41))


def urban_los_probability(distance_m: np.ndarray) -> np.ndarray:
    """TR 37.885 table 6.2-1: that no vehicle is in the way."""
    return np.asarray(np.minimum(1, 1.05 * np.exp(-0.0114 * distance_m)))


def highway_los_probability(distance_m: np.ndarray) -> np.ndarray:
    """TR 37.885 table 6.2-1."""
    near = np.minimum(1, 2.1013e-6 * distance_m**2 - 0.002 * distance_m + 1.0193)
    return np.where(distance_m <= 475, near, np.maximum(0, 0.54 - 0.001 * (distance_m - 475)))


class Model(NamedTuple):
    """A built-in model, with its own shadowing: TR 36.885 A.1.4, which TR 37.885 follows."""

    los: Callable[[float, float], list[Line]]  # of which the greatest applies
    shadowing_std_db: float = 7.0
    correlation_m: float = 10.0
    has_nlos: bool = False
    los_probability: Callable[[np.ndarray], np.ndarray] | None = None  # where it has NLOSv


MODELS = {
    "winner_b1": Model(winner_b1),
    "free_space": Model(free_space),
    "tr36885_urban": Model(winner_b1, 3.0, 10.0, True),
    "tr37885_urban": Model(tr37885_urban, 3.0, 10.0, True, urban_los_probability),
    "tr37885_highway": Model(tr37885_highway, 3.0, 25.0, True, highway_los_probability),
}


class LossTable(str):
    """A user's function, tabulated. As text it is its name and digest, as results store it."""

    loss_db: np.ndarray  # [state, entry of TABLE_DISTANCES_M]

    def differs_in(self, state: LinkState) -> bool:
        return not np.array_equal(self.loss_db[state], self.loss_db[LinkState.LOS], equal_nan=True)


def checked_path_loss(given: Any) -> str:
    """The name of a model, or the table of `given(distance_m, state)` or `given(distance_m)`."""
    if isinstance(given, LossTable) or (isinstance(given, str) and given in MODELS):
        return given
    if not callable(given):
        raise unknown_name("path_loss", given, MODELS)
    name = getattr(given, "__name__", type(given).__name__)
    try:
        with np.errstate(all="ignore"):
            loss_db = np.array([_losses_db(given, state) for state in LinkState], np.float32)
    except Exception as error:  # the user's code
        raise InputError(
            f"The path loss {name} must take an array of distances in metres and a LinkState, and "
            f"give the loss in dB at each distance. It failed with {error!r}."
        ) from error
    table = LossTable(f"{name}#{hashlib.sha256(loss_db.tobytes()).hexdigest()[:12]}")
    table.loss_db = loss_db
    return table


def check_table(table: LossTable, min_distance_m: float) -> None:
    is_read = 0.999 * min_distance_m <= TABLE_DISTANCES_M
    for state, entry in np.argwhere(is_read & ~(table.loss_db >= 0)):
        raise InputError(
            f"The path loss {table} gives {table.loss_db[state, entry]:g} at "
            f"{TABLE_DISTANCES_M[entry]:.4g} m, {LinkState(state).name}. A loss in dB is 0 or more."
        )


def _losses_db(function: Callable[..., Any], state: LinkState) -> np.ndarray:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        arguments: tuple[Any, ...] = ()
    else:
        arguments = (state,)
    return np.broadcast_to(function(TABLE_DISTANCES_M.copy(), *arguments), TABLE_DISTANCES_M.shape)
