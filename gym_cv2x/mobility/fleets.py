"""Several independent fleets in one episode, so that each compiled call steps them all.

Each has the scenario's map to itself. The channel stores no link between two fleets, so their
vehicles never hear or reach each other, even at the same position.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED, Stream, generator
from gym_cv2x.mobility.groups import NOBODY, Addressees
from gym_cv2x.mobility.membership import Radios
from gym_cv2x.mobility.scenario import MAX_AUTO_EXACT_VEHICLES, MAX_EXACT_VEHICLES, Scenario
from gym_cv2x.mobility.traffic import Traffic

MAX_FLEETS = 64


def checked_fleets(fleets: Any, scenario: Scenario) -> int:
    """How many of this scenario one episode is to hold."""
    fleets = checked_number("fleets", fleets, 1, MAX_FLEETS, whole=True)
    if fleets == 1:
        return 1
    if not all(each.has_exact_channel for each in (scenario, *scenario.densities)):
        raise InputError(
            "Several fleets need the exact channel, which is the default for up to "
            f"{MAX_AUTO_EXACT_VEHICLES:,} vehicles. A larger fleet is as fast by itself."
        )
    most_vehicles = min(MAX_EXACT_VEHICLES, scenario.config.most_vehicles[0])
    if fleets * scenario.n_radios > most_vehicles:
        raise InputError(
            f"{fleets} fleets of {scenario.n_radios:,} vehicles are more than the "
            f"{most_vehicles:,} that one episode can hold here. Use fewer fleets."
        )
    return int(fleets)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SeveralFleets(Scenario):
    """The rows of one fleet follow those of the last. `n_radios` counts them all."""

    one: Scenario

    @classmethod
    def of(cls, one: Scenario, fleets: int) -> Self:
        fields = {field.name: getattr(one, field.name) for field in dataclasses.fields(one)}
        fields["n_radios"] *= fleets
        return cls(**fields, one=one)

    @property
    def fleets(self) -> int:
        return self.n_radios // self.one.n_radios

    @property
    def has_exact_channel(self) -> bool:
        return True

    @property
    def thin_reach_m(self) -> float:
        return 0.0

    def seeds_of_fleets(self, seed: int) -> list[int]:
        """Of their traffic. The first keeps the episode's, and the others' are never small."""
        drawn = generator(seed, Stream.FLEETS).integers(FIRST_DRAWN_SEED, 2**62, self.fleets - 1)
        return [seed, *drawn.tolist()]

    def traffic(self, seed: int) -> Traffic:
        return _Together([self.one.traffic(each) for each in self.seeds_of_fleets(seed)])

    def radios(self, seed: int) -> Radios:
        names, *by_row = zip(*map(self.one.radios, self.seeds_of_fleets(seed)), strict=True)
        return Radios(names[0], *map(np.concatenate, by_row))

    def vehicle_ids(self, seed: int) -> list[str]:
        ids = map(self.one.vehicle_ids, self.seeds_of_fleets(seed))
        return [each for own in ids for each in [*own, *[""] * (self.one.n_radios - len(own))]]

    def addressees(self, seed: int) -> Addressees:
        parts = list(map(self.one.addressees, self.seeds_of_fleets(seed)))
        largest_group = max(part.members.shape[1] for part in parts)
        renumbered, first_group = [], 0
        for fleet, part in enumerate(parts):
            members = np.full((len(part.members), largest_group), NOBODY)
            members[:, : part.members.shape[1]] = part.members
            first_row = fleet * self.one.n_radios
            renumbered.append(
                part._replace(
                    members=_counted_from(first_row, members),
                    group=_counted_from(first_group, part.group),
                    destination=_counted_from(first_row, part.destination),
                )
            )
            first_group += len(members)
        return Addressees(*map(np.concatenate, zip(*renumbered, strict=True)))


def _counted_from(first: int, numbers: np.ndarray) -> np.ndarray:
    """Negative numbers stand for nobody, and stay as they are."""
    return np.where(numbers < 0, numbers, first + numbers)


class _Together:
    """The traffic of each fleet. A scenario's map is the same for every seed."""

    def __init__(self, parts: Sequence[Traffic]) -> None:
        self._parts, self.n_vehicles = parts, sum(part.n_vehicles for part in parts)
        self.bounds_m, self.wraps = parts[0].bounds_m, parts[0].wraps
        self.aspect, self.streets_m = parts[0].aspect, parts[0].streets_m

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        positions_m, present = zip(*(part.next_windows(count) for part in self._parts), strict=True)
        return np.concatenate(positions_m, axis=1), np.concatenate(present, axis=1)
