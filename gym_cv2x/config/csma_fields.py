"""The fields of `Config` that 802.11p adds, each with its default, range and meaning."""

import dataclasses
from typing import Any

from gym_cv2x.config.fields import choice, flag, number, several

# AIFSN and the least contention window: EN 302 663 annex C. A broadcast never widens that.
ACCESS_CATEGORIES = {
    "best_effort": (6, 15),
    "voice": (2, 3),
    "video": (3, 7),
    "background": (9, 15),
}
MAX_CONTENTION_WINDOW = 1023


@dataclasses.dataclass(frozen=True, kw_only=True)
class CsmaFields:
    """None stands for the protocol's own value."""

    data_rate_mbps: float = number(
        None, 3, 27, "802.11p's data rate: 3, 4.5, 6, 9, 12, 18, 24 or 27. By default 6."
    )
    header_bytes: int = number(
        None,
        0,
        500,
        "What a frame adds to each packet. By default 38, for the MAC header, LLC and checksum.",
        whole=True,
    )
    access_category: str = choice(
        *ACCESS_CATEGORIES, meaning="It gives the defaults of `aifs_slots` and `contention_window`."
    )
    aifs_slots: int = number(
        None,
        1,
        15,
        "The AIFSN: a vehicle waits for 32 µs and so many slots of 13 µs of idle channel.",
        whole=True,
    )
    contention_window: int = number(
        None, 0, MAX_CONTENTION_WINDOW, "A backoff is from 0 to so many slots.", whole=True
    )
    eifs: bool = flag(
        True, "Whether a vehicle waits 120 µs longer after a frame that it failed to decode."
    )
    carrier_sense_dbm: float = number(
        None,
        -200,
        0,
        "A frame this strong, whose preamble is caught, makes the channel busy. By default −85.",
    )
    energy_detection_dbm: float = number(
        -65.0, -200, 0, "So much power of all frames together makes the channel busy in any case."
    )
    preamble_sinr_db: float = number(
        -2.0, -100, 40, "The SINR that a receiver needs to catch a preamble."
    )
    capture_db: float | None = number(
        None,
        0,
        60,
        "A receiver gives up its frame for a later one that is this much stronger. By default it "
        "never does.",
    )
    decision_interval_ms: int = number(
        1000, 100, 10_000, "How often a policy chooses under 802.11p, in steps of 100.", whole=True
    )
    data_rate_choices_mbps: Any = several(
        "data_rate_choices_mbps",
        3,
        27,
        "The data rates that an action chooses among. The first is `data_rate_mbps`.",
    )
    contention_window_choices: Any = several(
        "contention_window_choices",
        0,
        MAX_CONTENTION_WINDOW,
        "The contention windows that an action chooses among. The first is `contention_window`.",
        whole=True,
    )


CSMA_FIELDS = tuple(field.name for field in dataclasses.fields(CsmaFields))
