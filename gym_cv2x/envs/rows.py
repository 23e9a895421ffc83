"""Batches of `Dict` observations as NumPy records, which index and join as any array does."""

from typing import Any

import numpy as np


def as_rows(batch: Any) -> np.ndarray:
    """An array stays as it is."""
    if not isinstance(batch, dict):
        return batch
    fields = [(name, values.dtype, values.shape[1:]) for name, values in batch.items()]
    rows = np.empty(len(next(iter(batch.values()))), fields)
    for name, values in batch.items():
        rows[name] = values
    return rows


def as_batch(rows: np.ndarray) -> Any:
    """The other way."""
    return {name: rows[name].copy() for name in rows.dtype.names} if rows.dtype.names else rows
