"""Drops the rows that are not a vehicle's position, and counts them."""

import numpy as np
import pandas as pd

from gym_cv2x.traces.cleaning import messages
from gym_cv2x.traces.cleaning.columns import plain, plain_field
from gym_cv2x.traces.cleaning.rows import NOT_VEHICLES, RowError, Rows
from gym_cv2x.traces.cleaning.values import distinct_values, is_blank, loose_numbers
from gym_cv2x.traces.units import words_of

# SUMO's XML lists a bicycle as a vehicle, and its tables must give the same trace.
SUMO_NON_VEHICLE_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE", "pedestrian", "person")
UNPOWERED = "pedestrian ped person people human walker vru bicycle bike biker cyclist bicyclist"
UNPOWERED += " tricycle wheelchair stroller skater skateboarder animal"
OBJECTS = "static background construction barrier cone trafficcone bollard sign obstacle debris"
OBJECTS += " rsu roadside infrastructure"
MOTORS = {"car", "truck", "bus", "van", "motor", "motorcycle"}


def is_vehicle(kind: object) -> bool:
    """What a type column says, such as `TYPE_CYCLIST` or `human.pedestrian.adult`."""
    if plain(kind).startswith("roadsideunit"):
        return False
    words = {word.removesuffix("s") for word in words_of(kind)} | set(words_of(kind))
    if words & MOTORS:
        return True
    if words & set(UNPOWERED.split()):
        return False
    return "vehicle" in words or not words & set(OBJECTS.split())


class RoadUsers:
    """SUMO's CSV and Parquet put persons and containers in the vehicles' columns, with an edge but
    no lane. With `needs_lane`, such rows are dropped."""

    def __init__(self, rows: Rows, needs_lane: bool) -> None:
        self._rows, self._needs_lane = rows, needs_lane
        self.saw_laneless_rows = False

    def vehicles_of(self, batch: pd.DataFrame) -> pd.DataFrame:
        batch = _with_ids(batch)
        others = np.zeros(len(batch), bool)
        if "type" in batch and self._rows.columns.type_drops_rows:
            others |= self._of_other_types(batch["type"])
        if "size" in batch:  # inD gives pedestrians and bicycles none
            others |= loose_numbers(batch["size"]) == 0
        if self._needs_lane and "lane" in batch and "edge" in batch:
            laneless = _blanks(batch["lane"]) & ~_blanks(batch["edge"]) & ~others
            self.saw_laneless_rows |= bool(laneless.any())
            others |= laneless
        self._rows.dropped[NOT_VEHICLES] += int(others.sum())
        return batch[~others] if others.any() else batch

    def _of_other_types(self, types: pd.Series) -> np.ndarray:
        columns = self._rows.columns
        if columns.from_sumo:
            return types.isin(SUMO_NON_VEHICLE_TYPES).to_numpy()
        codes, kinds = distinct_values(types.astype(str))
        codes_of_others = columns.data_set.other_types
        if plain_field(columns.names.get("type")) == messages.STATION_TYPE:
            codes_of_others += messages.OTHER_STATION_TYPES
        others = [
            kind.strip().removesuffix(".0") in codes_of_others or not is_vehicle(kind)
            for kind in map(str, kinds)
        ]
        return np.array(others, bool)[codes]


def _blanks(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.isna().to_numpy()
    codes, distinct = distinct_values(column)
    return np.array(list(map(is_blank, distinct)), bool)[codes]


def _with_ids(batch: pd.DataFrame) -> pd.DataFrame:
    nameless = _blanks(batch["id"])  # SUMO writes such a row for a step without vehicles
    if not nameless.any():
        return batch
    rows = batch[nameless]
    placed = ~(_blanks(rows["x"]) & _blanks(rows["y"]))
    if placed.any():
        raise RowError(rows.index[placed][0], "there is a position but no vehicle id.")
    return batch[~nameless]
