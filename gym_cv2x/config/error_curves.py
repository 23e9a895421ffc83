"""Block error curves: the chance of losing a packet, against its SINR."""

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.errors import InputError, MissingFileError, unknown_name

MAX_TABLE_BYTES = 1_000_000
MAX_SINR_DB = 100.0


class Logistic(NamedTuple):
    """BLER = 1 / (1 + exp(slope × (SINR − sinr_db)))."""

    sinr_db: float
    slope_per_db: float

    def threshold_db(self, bler: np.ndarray) -> np.ndarray:
        """The SINR at which the curve falls to `bler`."""
        return np.asarray(self.sinr_db + np.log(1 / bler - 1) / self.slope_per_db)


# Least-squares fits to other simulators' curves, which docs/channels.md credits.
CURVES = {
    "lte_190b_qpsk_0.5": Logistic(3.00, 0.80),
    "lte_190b_qpsk_0.7": Logistic(5.33, 0.68),
    "lte_190b_mcs5_highway": Logistic(-0.29, 1.08),
    "lte_350b_mcs7_highway": Logistic(2.08, 1.17),
    "lte_350b_mcs7_crossing": Logistic(5.11, 1.25),
    "lte_350b_mcs11_highway": Logistic(5.20, 1.05),
    "nr_190b_qpsk_0.7_los": Logistic(0.00, 1.81),
    "nr_190b_qpsk_0.7_nlosv": Logistic(1.29, 0.59),
    "nr_16qam_0.5": Logistic(0.90, 0.67),
    "nr_100b_mcs7_urban_nlos": Logistic(9.15, 0.50),
    "nr_control_los": Logistic(-12.62, 1.11),
    "nr_control_30khz": Logistic(-7.06, 0.77),
    "80211p_350b_3mbps_crossing": Logistic(0.81, 1.24),
    "80211p_350b_6mbps_crossing": Logistic(4.02, 1.21),
    "80211p_350b_12mbps_crossing": Logistic(10.39, 1.07),
    "80211p_190b_3mbps_highway": Logistic(-2.30, 1.18),
    "80211p_350b_3mbps_highway": Logistic(-1.99, 1.21),
    "80211p_550b_3mbps_highway": Logistic(-1.79, 1.19),
    "80211p_190b_6mbps_highway": Logistic(0.80, 1.14),
    "80211p_350b_6mbps_highway": Logistic(1.08, 1.15),
    "80211p_550b_6mbps_highway": Logistic(1.30, 1.17),
    "80211p_190b_12mbps_highway": Logistic(6.63, 1.08),
    "80211p_350b_12mbps_highway": Logistic(6.94, 1.08),
    "80211p_550b_12mbps_highway": Logistic(7.22, 1.10),
    "80211p_190b_3mbps_highway_nlos": Logistic(1.22, 1.20),
    "80211p_350b_3mbps_highway_nlos": Logistic(1.65, 1.27),
    "80211p_550b_3mbps_highway_nlos": Logistic(2.00, 1.31),
    "80211p_190b_6mbps_highway_nlos": Logistic(4.34, 1.13),
    "80211p_350b_6mbps_highway_nlos": Logistic(4.76, 1.15),
    "80211p_550b_6mbps_highway_nlos": Logistic(5.06, 1.21),
    "80211p_190b_12mbps_highway_nlos": Logistic(10.66, 0.99),
    "80211p_350b_12mbps_highway_nlos": Logistic(11.06, 0.99),
    "80211p_550b_12mbps_highway_nlos": Logistic(11.38, 0.99),
    "80211p_350b_3mbps_urban": Logistic(-1.26, 1.22),
    "80211p_350b_6mbps_urban": Logistic(1.88, 1.19),
    "80211p_350b_12mbps_urban": Logistic(7.93, 1.05),
    "80211p_100b_6mbps_urban_nlos": Logistic(12.02, 0.54),
    "80211p_1500b_6mbps_urban_nlos": Logistic(16.30, 0.34),
    "80211p_100b_24mbps_urban_nlos": Logistic(24.31, 0.47),
    "80211p_1500b_24mbps_urban_nlos": Logistic(43.94, 0.10),
}
WILAB = "WiLabV2Xsim"  # the source of the others, and of each radio's default
SOURCES = {
    **dict.fromkeys(("lte_190b_qpsk_0.5", "lte_190b_qpsk_0.7"), "3GPP R1-160284"),
    **dict.fromkeys(("nr_190b_qpsk_0.7_los", "nr_190b_qpsk_0.7_nlosv", "nr_16qam_0.5"), "MoReV2X"),
    **dict.fromkeys(("nr_control_los", "nr_control_30khz"), "MoReV2X"),
}
DEFAULT_CURVE = "lte_190b_qpsk_0.5"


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
        return _table(_rows_in(path), str(path))
    if isinstance(given, os.PathLike) or path.suffix.lower() in (".csv", ".txt", ".tsv"):
        raise MissingFileError(f"The error curve {path} does not exist.")
    raise unknown_name("bler_curve", given, CURVES)


def _table(rows: Any, name: str) -> ErrorTable:
    try:
        points = np.array(rows, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (2,) or len(points) < 2 or not np.isfinite(points).all():
        raise InputError(f"{name} must be two or more pairs of a SINR in dB and a BLER.")
    sinr_db, bler = points[points[:, 0].argsort()].T
    faults = {
        "the BLER, which comes second, must be from 0 to 1": (bler < 0) | (bler > 1),
        f"the SINR must be within {MAX_SINR_DB:g} dB of 0": abs(sinr_db) > MAX_SINR_DB,
        "a SINR is there twice": np.diff(sinr_db, prepend=-np.inf) == 0,
        "the BLER must not rise with the SINR": np.diff(bler, prepend=1) > 0,
    }
    for fault, is_at in faults.items():
        for at in np.flatnonzero(is_at):
            raise InputError(f"{name}: {fault} ({sinr_db[at]:g} dB, {bler[at]:g}).")
    digest = hashlib.sha256(np.stack([sinr_db, bler]).tobytes()).hexdigest()
    table = ErrorTable(f"table#{digest[:12]}")
    table.sinr_db, table.bler = sinr_db, bler
    return table


def _rows_in(path: Path) -> list[list[float]]:
    """Two columns of numbers, under any lines of text. A header may name them among others."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is larger than an error curve may be, 1 MB.")
    content = path.read_bytes()
    text = unicodedata.normalize("NFKC", content.decode(json.detect_encoding(content), "replace"))
    rows: list[list[float]] = []
    columns: list[int] | None = None
    for number, line in enumerate(text.replace("−", "-").splitlines(), 1):
        cells = _cells_of(line)
        values = list(map(_number_or_none, cells))
        if not any(cells) or re.match(r"\s*#(?![A-Z/]+[!?0]?[!,;\t])", line):  # but not #REF!
            continue
        if not rows and values.count(None) == len(values):
            columns = _named_columns(cells) or columns
            continue
        chosen = columns or [at for at, cell in enumerate(cells) if cell]
        row = [value for at in chosen if at < len(cells) and (value := values[at]) is not None]
        if len(row) != 2 or len(chosen) != 2:
            raise InputError(f"{path}, line {number}: {line[:60]!r} is not a SINR and a BLER.")
        rows.append(row)
    return rows


def _cells_of(line: str) -> list[str]:
    """A comma that does not part the columns is a decimal one."""
    separator = next((mark for mark in ";\t|" if mark in line), None)
    has_words = re.search(r"[^\W\deE]", line)
    if separator is None and (
        line.count(",") == 1 or has_words or re.search(r",\s|\s,|,$|\.", line)
    ):
        separator = "," if "," in line else None
    cells = line.split(separator)
    if separator is None and has_words and len(cells) > 2:  # a title, which may hold a number
        return [line]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _number_or_none(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _named_columns(header: list[str]) -> list[int] | None:
    found = [
        [at for at, name in enumerate(header) if re.match(pattern, name, re.IGNORECASE)]
        for pattern in (r"si?nr", r"bler|per\b")
    ]
    return [at for (at,) in found] if all(len(each) == 1 for each in found) else None
