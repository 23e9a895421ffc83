"""Tells which of a table's unused columns the user probably expected to have an effect."""

import re
from collections.abc import Iterable

from gym_cv2x.errors import warn_user
from gym_cv2x.traces.units import LENGTH_WORDS, TIME_WORDS, words_of

_MESSAGE = "packet|pkt|message|msg|beacon|beaconing|payload|cam|bsm|denm|cpm|tb|data"
_QUALIFIER = (
    f"{_MESSAGE}|vehicle|veh|ue|node|radio|v2x|sl|sidelink|app|traffic|qos|max|min|"
    "tx|transmit|transmission|send|sending|broadcast|generation|gen|arrival|resource|reservation"
)
_BYTES = "b|bytes?|bits?|kb|octets?"
# Each setting's names, and the units or words that may follow them. Whole names are matched, so
# that yaw_rate, engine_power and a vehicle's size or height do not count.
_SETTINGS = {
    "period|periodicity|interval|rri": "|".join(TIME_WORDS),
    "deadline|pdb|(delay|latency)(budget|limit|bound)|max(delay|latency)": "|".join(TIME_WORDS),
    f"rate|bitrate|({_MESSAGE}|tx)freq(uency)?": "hz|pps|[km]?bps|[km]?bits|pers|persecond",
    "priority|prio|pppp": "level|class",
    "power|pwr|ptx|eirp": "dbm|dbw|db|mw|w|watts?|level",
    f"({_MESSAGE})(size|length|len)|payload|(n|num|size|sizein)?bytes": _BYTES,
    "(antenna|ant)(height|h|z)|(height|h)(antenna|ant)|txheight": "|".join(LENGTH_WORDS),
    "mcs": "index|idx|level",
}
_SETTING = re.compile(
    f"({_QUALIFIER}){{0,4}}("
    + "|".join(f"({names})(tx)?((in)?({units}))?" for names, units in _SETTINGS.items())
    + ")"
)


def looks_like_setting(column: object) -> bool:
    """Whether a name, such as `period_ms` or `Tx power [dBm]`, is that of a radio's setting."""
    return _SETTING.fullmatch("".join(words_of(column))) is not None


def warn_of_unused_settings(trace_name: str, unused: Iterable[object]) -> None:
    names = [repr(column) for column in unused if looks_like_setting(column)]
    if not names:
        return
    *others, last = names
    subject = f"columns {', '.join(others)} and {last} are" if others else f"column {last} is"
    warn_user(
        f"{trace_name}: the {subject} not used. To give vehicles their own traffic, priority or "
        "power, use classes= with a VehicleClass, whose members can come from a type column."
    )
