"""Puts records in an order that depends neither on the order of the rows nor on the ids."""

from dataclasses import replace

import numpy as np

from gym_cv2x.traces.cleaning.records import Records
from gym_cv2x.traces.cleaning.rows import RowError, Rows, about_columns, quoted


def in_standard_order(records: Records, rows: Rows) -> Records:
    """Sort by vehicle, then time, with vehicles numbered by when and where they first appear."""
    is_by_time = (np.diff(records.times_s) >= 0).all()  # as simulators write
    keys = (records.vehicles,) if is_by_time else (records.times_s, records.vehicles)
    records = _taken(records, np.lexsort(keys))
    records = _without_repeats(records, rows)
    first = np.flatnonzero(np.diff(records.vehicles, prepend=-1))
    columns = (records.times_s, *records.xy.T)
    rank_of_id = np.argsort(np.argsort(np.array(records.ids, object)))
    # Vehicles that enter at one point together are told apart by the rest of their paths.
    order_by = [column[first] for column in columns]
    order_by += [np.add.reduceat(column, first) for column in columns]
    by_appearance = np.lexsort([rank_of_id, *reversed(order_by)])
    vehicles = np.argsort(by_appearance)[records.vehicles]
    ids = [records.ids[vehicle] for vehicle in by_appearance]
    types = [records.types[vehicle] for vehicle in by_appearance] if records.types else []
    renumbered = replace(records, ids=ids, types=types, vehicles=vehicles)
    return _taken(renumbered, np.argsort(vehicles, kind="stable"))


def _taken(records: Records, which: np.ndarray) -> Records:
    arrays = (records.vehicles, records.times_s, records.xy, records.places, records.speeds)
    return Records(records.ids, records.types, *(array.take(which, axis=0) for array in arrays))


def _without_repeats(records: Records, rows: Rows) -> Records:
    repeats = (np.diff(records.vehicles) == 0) & (np.diff(records.times_s) == 0)
    if not repeats.any():
        return records
    clashes = np.flatnonzero(repeats & np.diff(records.xy, axis=0).any(axis=1))
    if len(clashes):
        clash = clashes[records.places[clashes + 1].argmin()]
        earlier, later = np.sort(records.places[clash : clash + 2])
        raise RowError(
            later,
            f"vehicle {quoted(records.ids[records.vehicles[clash]])} has two positions at "
            f"{records.times_s[clash]:.15g} s. The other is in {rows.counted_in} {earlier}."
            + about_columns(rows.columns),
        )
    return _taken(records, np.flatnonzero(np.append(True, ~repeats)))
