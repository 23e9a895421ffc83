"""A batch of completed reservations, and how one is filled."""

import collections
import math
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.envs.rows import as_batch

# The columns of what is noted about a reservation. `BEGAN` and `ENDED` count the collector's steps.
ACTION, REPLACED, VEHICLE, BEGAN, ENDED, LEFT, TRUNCATED = range(7)
NOTES = 7
_WORTH_KEEPING_BYTES = 2**20


class Transitions(NamedTuple):
    """Completed reservations in the order they ended, one row each.

    Attributes:
        observation: What the vehicle saw when it chose. With `observation_type="dict"` it is a
            dict of arrays, and so is `next_observation`.
        action: As the policy chose it.
        extra: What the policy returned beside its actions. It has no columns if that was nothing.
        replaced: Whether the action was forbidden, so that another was used.
        vehicle: Its row in the env. The rows of several envs are numbered one after the other.
        windows: How long the reservation ran.
        reward: What it earned.
        next_observation: At its end. For a vehicle that has left, `observation` again.
        truncated: Whether the vehicle left or the episode ended. Nothing terminates, so bootstrap.
        following: The row of the vehicle's next reservation, or −1 if it is not in this batch.
    """

    observation: Any
    action: np.ndarray
    extra: np.ndarray
    replaced: np.ndarray
    vehicle: np.ndarray
    windows: np.ndarray
    reward: np.ndarray
    next_observation: Any
    truncated: np.ndarray
    following: np.ndarray


def with_observations(batch: Transitions, convert: Callable[[Any], Any]) -> Transitions:
    return batch._replace(
        observation=convert(batch.observation), next_observation=convert(batch.next_observation)
    )


class SpareMemory:
    """Hands out arrays, and takes their memory back once nothing refers to them.

    A batch can fill hundreds of MB, and the first touch of fresh memory is slow.
    """

    def __init__(self) -> None:
        self._spare: collections.deque[np.ndarray] = collections.deque(maxlen=2)  # one batch's

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        if size < _WORTH_KEEPING_BYTES or dtype.hasobject:
            return np.empty(shape, dtype)
        memory = self._spare.pop() if self._spare else None
        if memory is None or len(memory) != size:
            memory = np.empty(size, np.uint8)
        # Through a memoryview, so that NumPy has every later view refer to this array.
        lent = np.frombuffer(memory.data, dtype)
        weakref.finalize(lent, _take_back, weakref.ref(self._spare), memory)
        return lent.reshape(shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return SpareMemory, ()  # a copy starts with none


def _take_back(
    spare: Callable[[], collections.deque[np.ndarray] | None], memory: np.ndarray
) -> None:
    if (kept := spare()) is not None:
        kept.append(memory)


class GrowingBatch:
    """Room for so many reservations, whose observations are like `example`.

    Attributes:
        size: How many it has so far. The other attributes have a row for each.
    """

    def __init__(self, room: int, example: np.ndarray, memory: SpareMemory) -> None:
        self.observation = memory.empty((room, *example.shape[1:]), example.dtype)
        self.next_observation = memory.empty(self.observation.shape, example.dtype)
        self.notes, self.reward = np.empty((room, NOTES), np.int64), np.empty(room)
        self.extra: list[np.ndarray] = []  # in parts, since its shape is up to the policy
        self.size = 0

    def add(self, count: int) -> slice:
        """The rows of so many more, for the caller to fill."""
        self.size += count
        return slice(self.size - count, self.size)

    def transitions(self) -> Transitions:
        rows = slice(self.size)
        notes = np.ascontiguousarray(self.notes[rows].T)
        left = notes[LEFT] > 0
        self.next_observation[rows][left] = self.observation[rows][left]
        batch = Transitions(
            observation=self.observation[rows],
            action=notes[ACTION],
            extra=np.concatenate(self.extra),
            replaced=notes[REPLACED] > 0,
            vehicle=notes[VEHICLE],
            windows=notes[ENDED] - notes[BEGAN] - left,
            reward=self.reward[rows],
            next_observation=self.next_observation[rows],
            truncated=left | (notes[TRUNCATED] > 0),
            following=np.full(self.size, -1),
        )
        _link_reservations(batch, notes[ENDED])
        return with_observations(batch, as_batch)


def _link_reservations(batch: Transitions, end_windows: np.ndarray) -> None:
    """Fill `following` where a vehicle's next reservation starts as its last one ends."""
    by_vehicle = np.argsort(batch.vehicle, kind="stable")
    earlier, later = by_vehicle[:-1], by_vehicle[1:]
    goes_on = (batch.vehicle[earlier] == batch.vehicle[later]) & ~batch.truncated[earlier]
    goes_on &= end_windows[earlier] + batch.windows[later] == end_windows[later]
    batch.following[earlier[goes_on]] = later[goes_on]
