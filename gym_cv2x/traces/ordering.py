"""Puts records in an order that depends neither on the order of the rows nor on the ids."""

import numpy as np

from gym_cv2x.traces.records import Records
from gym_cv2x.traces.rows import RowError, quoted


def in_standard_order(records: Records, counted_in: str) -> Records:
    """Sort by vehicle, then time, with vehicles numbered by when and where they first appear."""
    records = _taken(records, np.lexsort((records.times_s, records.vehicles)))
    records = _without_repeats(records, counted_in)
    first = np.flatnonzero(np.diff(records.vehicles, prepend=-1))
    columns = (records.times_s, *records.xy.T)
    rank_of_id = np.argsort(np.argsort(np.array(records.ids, object)))
    # Vehicles that enter at one point together are told apart by the rest of their paths.
    keys = [column[first] for column in columns]
    keys += [np.add.reduceat(column, first) for column in columns]
    by_appearance = np.lexsort([rank_of_id, *reversed(keys)])
    vehicles = np.argsort(by_appearance)[records.vehicles]
    ids = [records.ids[vehicle] for vehicle in by_appearance]
    renumbered = Records(ids, vehicles, records.times_s, records.xy, records.places)
    return _taken(renumbered, np.argsort(vehicles, kind="stable"))


def _taken(records: Records, which: np.ndarray) -> Records:
    arrays = (records.vehicles, records.times_s, records.xy, records.places)
    return Records(records.ids, *(array[which] for array in arrays))


def _without_repeats(records: Records, counted_in: str) -> Records:
    repeats = (np.diff(records.vehicles) == 0) & (np.diff(records.times_s) == 0)
    if not repeats.any():
        return records
    clashes = np.flatnonzero(repeats & np.diff(records.xy, axis=0).any(axis=1))
    if len(clashes):
        clash = clashes[records.places[clashes + 1].argmin()]
        raise RowError(
            records.places[clash + 1],
            f"vehicle {quoted(records.ids[records.vehicles[clash]])} has two positions at "
            f"{records.times_s[clash]:.15g} s. The other is in {counted_in} "
            f"{records.places[clash]}.",
        )
    return _taken(records, np.append(True, ~repeats))
