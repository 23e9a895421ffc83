"""Public data sets and tools whose header settles their columns and units."""

from collections.abc import Collection, Mapping
from typing import NamedTuple


class DataSet(NamedTuple):
    """Column names are without case or punctuation, and apart by spaces."""

    name: str
    told_by: str
    names: Mapping[str, str] = {}  # for a role, before the usual ones
    units: Mapping[str, str] = {}  # of a column
    frame_rate_hz: float | None = None
    other_types: tuple[str, ...] = ()  # that are no vehicles here


DATA_SETS = (
    DataSet(
        "NGSIM",
        "vehicleid frameid localx localy",
        {"time": "globaltime", "x": "globalx localx", "y": "globaly localy", "length": "vlength"},
        {"globaltime": "ms"} | dict.fromkeys(("localx", "localy", "globalx", "globaly"), "ft"),
        frame_rate_hz=10,
    ),
    DataSet("highD", "frame id xvelocity frontsightdistance precedingid", frame_rate_hz=25),
    # rounD, exiD and uniD have the same header and rate.
    DataSet("inD", "recordingid trackid frame tracklifetime xcenter", {"size": "width"}, {}, 25),
    DataSet("INTERACTION", "trackid frameid timestampms agenttype", frame_rate_hz=10),
    DataSet(
        "Argoverse 2",
        "trackid timestep positionx starttimestamp numtimestamps",
        units={"timestep": "frames"},
        frame_rate_hz=10,
        other_types=("unknown",),
    ),
    DataSet(
        "Vissim",
        "no coordfrontx coordfronty",
        {"time": "vehiclesimsec simsec", "id": "no", "x": "coordfrontx", "y": "coordfronty"},
    ),
)
NO_DATA_SET = DataSet("", "")


def data_set_of(plain_names: Collection[str]) -> DataSet:
    known = (each for each in DATA_SETS if set(each.told_by.split()) <= set(plain_names))
    return next(known, NO_DATA_SET)
