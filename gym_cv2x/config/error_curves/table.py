"""A user's own error curve, checked."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_cv2x.config.error_curves.fitted import CURVES
from gym_cv2x.config.error_curves.reading import DIVIDE, rows_in
from gym_cv2x.errors import InputError, MissingFileError, unknown_name, warn_user

MAX_SINR_DB = 100.0
MOST_NOISE = 0.02  # a BLER from a few thousand blocks can rise by this much through chance alone


class ErrorTable(str):
    """A user's curve. As text it is its digest, which is what stored results hold.

    It is linear between its points, 1 below the first, and stays at its last value above the last.
    """

    sinr_db: np.ndarray
    bler: np.ndarray

    def threshold_db(self, bler: np.ndarray) -> np.ndarray:
        after = np.searchsorted(-self.bler, -bler).clip(0, len(self.bler) - 1)
        before = np.maximum(after - 1, 0)
        drop = self.bler[before] - self.bler[after]
        share = np.divide(self.bler[before] - bler, drop, np.zeros(len(bler)), where=drop > 0)
        found = self.sinr_db[before] + share * (self.sinr_db[after] - self.sinr_db[before])
        return np.where(bler < self.bler[-1], np.inf, found)


def checked_curve(given: Any) -> str:
    """The name of a fitted curve, or a table from a dict, from rows or from a file."""
    if isinstance(given, ErrorTable) or (isinstance(given, str) and given in CURVES):
        return given
    if not isinstance(given, str | os.PathLike):
        return _table(list(given.items()) if isinstance(given, Mapping) else given, "bler_curve")
    path = Path(given).expanduser()
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a very long name
        return _table(rows_in(path), str(path))
    if isinstance(given, os.PathLike) or path.suffix.lower() in (".csv", ".txt", ".tsv"):
        raise MissingFileError(f"The error curve {path} does not exist.")
    raise unknown_name("bler_curve", given, CURVES)


def _table(rows: Any, name: str) -> ErrorTable:
    try:
        points = np.array(rows, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (2,) or len(points) < 2:
        raise InputError(f"{name} must be two or more pairs of a SINR in dB and a BLER.")
    sinr_db, bler = points[points[:, 0].argsort()].T
    rise = bler - np.minimum.accumulate(bler)
    is_rising = bler[-1] > bler[0]
    too_high = DIVIDE if bler.max() > 100 else f"If it is in per cent, divide it by 100. {DIVIDE}"
    faults = [
        ("a value is NaN or infinite", ~np.isfinite(sinr_db + bler), "Remove that point."),
        ("the BLER, which comes second, must be from 0 to 1", bler < 0, "Are the two swapped?"),
        ("the BLER, which comes second, must be from 0 to 1", bler > 1, too_high),
        (f"the SINR must be within {MAX_SINR_DB:g} dB of 0", abs(sinr_db) > MAX_SINR_DB, ""),
        ("a SINR is there twice", np.diff(sinr_db, prepend=-np.inf) == 0, "Give one curve alone."),
        (
            f"the BLER must not rise with the SINR by more than {MOST_NOISE:g}",
            rise > MOST_NOISE + 1e-12,
            "If it is the share that is decoded, give 1 less that." * bool(is_rising),
        ),
    ]
    for fault, is_at, advice in faults:
        for at in np.flatnonzero(is_at):
            raise InputError(
                f"{name}: {fault} ({sinr_db[at]:g} dB, {bler[at]:g}). {advice}".strip()
            )
    if is_rising:
        raise InputError(
            f"{name}: the BLER must not rise with the SINR from its first point to its last."
        )
    if rise.any():
        warn_user(
            f"{name}: the BLER rises by up to {rise.max():.2g}, at {sinr_db[rise.argmax()]:g} dB. "
            "That is taken for sampling noise, and the curve is kept level there."
        )
        bler = np.minimum.accumulate(bler)
    digest = hashlib.sha256(np.stack([sinr_db, bler]).tobytes()).hexdigest()
    table = ErrorTable(f"table#{digest[:12]}")
    table.sinr_db, table.bler = sinr_db, bler
    return table
