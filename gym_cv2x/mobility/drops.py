"""The highway drops A to C of TR 37.885 §6.1.2: which vehicles drive where, and how far apart."""

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.config.vehicle_class import VEHICLE_TYPES
from gym_cv2x.errors import InputError

LANES = 6
TYPE_SHARES = {"A": (0, 1, 0), "B": (0.2, 0.6, 0.2), "C": (0, 0.67, 0.33)}  # of types 1 to 3
LANE_SPEEDS_KMH = (80, 100, 140, 40, 30, 20)  # of drop B
DEFAULT_SPEED_KMH = 140
LEAST_GAP_M, MEAN_GAP_S = 2.0, 2.0  # from bumper to bumper
PLATOON_TRUCKS, _TRUCK = 6, 3
_LENGTHS_M = np.array([0, *(kind.length_m for kind in VEHICLE_TYPES.values())])


class Drop:
    """Each lane is a ring of groups: a vehicle, or in drop C a platoon of trucks 2 m apart.

    The gap before a group is max(2 m, an exponential of mean 2 s × speed). The road is as long as
    the fleet needs on average, and each lane's gaps are then stretched to close its ring.

    Attributes:
        length_m: Of the road, which is the same for every seed.
        types, lane, start_m, speed_mps: Of each vehicle. A platoon's trucks have adjacent numbers.
    """

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        assert config.drop is not None and config.n_vehicles is not None
        groups = _groups(config.drop, config.n_vehicles)
        lane_speeds_kmh = LANE_SPEEDS_KMH if config.drop == "B" else [config.speed_kmh] * LANES
        speeds_mps = np.array(lane_speeds_kmh, float) / 3.6
        means_m = np.maximum(MEAN_GAP_S * speeds_mps, 1e-9)
        lengths_m = np.array([_LENGTHS_M[g].sum() + LEAST_GAP_M * len(g) for g in groups])
        spacings_m = lengths_m.sum() / max(len(groups), 1) + means_m * np.exp(
            -LEAST_GAP_M / means_m
        )
        self.length_m = max(float(len(groups) / (1 / spacings_m).sum()), lengths_m.max(initial=100))

        # The longest first, each to the lane that is least full, so that every lane can close.
        order, used_m = rng.permutation(len(groups)), np.zeros(LANES)
        lane_of = np.empty(len(groups), int)
        for group in order[np.argsort(-lengths_m[order], kind="stable")]:
            lane_of[group] = lane = int(used_m.argmin())
            used_m[lane] += lengths_m[group] + means_m[lane] * np.exp(-LEAST_GAP_M / means_m[lane])
        group_starts_m = np.zeros(len(groups))
        for lane in range(LANES):
            own = order[lane_of[order] == lane]
            spare_m = self.length_m - lengths_m[own].sum()
            if spare_m < 0:
                raise InputError(
                    f"drop={config.drop!r} needs more vehicles, or a higher speed_kmh."
                )
            extra_m = np.maximum(rng.exponential(means_m[lane], len(own)) - LEAST_GAP_M, 1e-9)
            steps_m = lengths_m[own] + extra_m * spare_m / max(extra_m.sum(), 1e-30)
            group_starts_m[own] = rng.uniform(0, self.length_m) + steps_m.cumsum() - steps_m

        self.types = np.concatenate([np.zeros(0, int), *groups])
        sizes = list(map(len, groups))
        self.lane = np.repeat(lane_of, sizes)
        places = np.concatenate([np.zeros(0), *map(np.arange, sizes)])  # in the group
        middles_m = places * (_LENGTHS_M[self.types] + LEAST_GAP_M) + _LENGTHS_M[self.types] / 2
        self.start_m = np.repeat(group_starts_m, sizes) + middles_m
        self.speed_mps = speeds_mps[self.lane]


def types_in(drop: str, vehicles: int) -> np.ndarray:
    """Of each vehicle, by its number. They are the same for every seed."""
    return np.concatenate([np.zeros(0, int), *_groups(drop, vehicles)])


def _groups(drop: str, vehicles: int) -> list[np.ndarray]:
    """The types of each group's vehicles: first the trucks, then the cars."""
    low_cars, _, trucks = (round(share * vehicles) for share in TYPE_SHARES[drop])
    size = PLATOON_TRUCKS if drop == "C" else 1
    groups = [np.full(size, _TRUCK)] * min(round(trucks / size), vehicles // size)
    cars = vehicles - size * len(groups) - low_cars
    return groups + [np.array([2])] * cars + [np.array([1])] * low_cars
