"""The paper's schemes as a plan, and what the checks read of its table."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.channel.channel import Channel
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.planning import Work, make_work, point_of
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.run import Adoption, Run
from gym_cv2x.measure.observer import Observer
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.top_k import TopK
from gym_cv2x.studies.paper import values as paper


class Scheme(NamedTuple):
    """Top-K on some sub-bands."""

    k: int
    sub_bands: int = 1
    mild_shadowing: bool = False


# For each scheme, each metric, without its "prr_" or "loss_", as an array [seed, ...].
Samples = dict[Scheme, dict[str, np.ndarray]]

SWEPT_KS = (1, 2, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 80, 100)
# The paper's claim about K stands beside Fig. 3, where F = 3; its other values of K have F = 1.
SWEPT_SUB_BANDS = (1, 3)
SHADOWING_KS = (paper.GREEDY_K, paper.CHOSEN_K, paper.RANDOM_K)
FIGURE_4_SCHEMES = tuple(Scheme(curve.k, curve.sub_bands) for curve in paper.FIGURE_4)
ALL_SCHEMES = (
    *FIGURE_4_SCHEMES,
    *(Scheme(k, sub_bands) for sub_bands in SWEPT_SUB_BANDS for k in SWEPT_KS),
    *(Scheme(k, mild_shadowing=True) for k in SHADOWING_KS),
)
# Where the CDF of Fig. 3 is taken, over the noise: finely along the paper's axis.
POWER_GRID_DB = np.concatenate([np.arange(0, 8, 0.25), np.arange(8, 41)])


class _PaperRun(Run, Observer):
    """Also measures the traffic, and the power that each vehicle sensed where it then went."""

    def __init__(self, channel: Channel, policy: Policy, adoption: Adoption) -> None:
        super().__init__(channel, policy, adoption)
        self.episode.access.switch_on(["chosen_rssi"])
        self.episode.observers.append(self)
        self._chosen_powers: list[np.ndarray] = []
        self._vehicle_windows = 0

    def after_choices(self) -> None:
        access = self.episode.access
        if access.window >= access.scenario.warmup_windows:
            sensors: Any = access.sense(access.due)
            self._chosen_powers.append(sensors.chosen_rssi())
            self._vehicle_windows += int(np.count_nonzero(access.present))

    def metrics(self) -> dict[str, Any]:
        metrics, scenario = super().metrics(), self.episode.scenario
        power = np.concatenate(self._chosen_powers).astype(float)
        if metrics["pairs"][0] == 0 or len(power) == 0:
            raise InputError(
                f"Too little traffic to redo the paper on {scenario.name}: with seed "
                f"{self.episode.access.channel.seed}, no two vehicles came within "
                f"{paper.DISTANCES_M[0]} m, or none reselected. Use more vehicles or a longer "
                "duration_s."
            )
        over_noise_db = np.sort(10 * np.log10(1 + power))
        cdf = np.searchsorted(over_noise_db, POWER_GRID_DB, "right") / len(power)
        return metrics | {
            "power_cdf": dict(zip(map(str, POWER_GRID_DB), cdf.tolist(), strict=True)),
            "median_power_db": float(np.median(over_noise_db)),
            "vehicles": self._vehicle_windows / scenario.measured_windows,
            "neighbours": [pairs / self._vehicle_windows for pairs in metrics["pairs"]],
        }


class Experiment:
    """Schemes on one scenario: `work` is for the runner, and `samples` reads its results."""

    def __init__(self, world: Scenario, schemes: Iterable[Scheme], seeds: Iterable[int]) -> None:
        configs = {}
        for scheme in schemes:
            changes = {"shadowing_std_db": paper.MILD_SHADOWING_DB} if scheme.mild_shadowing else {}
            configs[scheme] = world.config.replace(sub_bands=scheme.sub_bands, **changes)
        distinct, ks = list(dict.fromkeys(configs.values())), sorted({s.k for s in configs})
        self._pairs = {s: [distinct.index(configs[s]), ks.index(s.k)] for s in configs}
        points = [point_of(dataclasses.replace(world, config=config)) for config in distinct]
        policies: dict[str, Policy] = {f"topk:{k}": TopK(k) for k in ks}
        work = make_work(policies, points, list(seeds), ["sub_bands", "shadowing_std_db"])
        pairs = map(list, np.ndindex(len(points), len(work.policies)))
        left_out = [pair for pair in pairs if pair not in self._pairs.values()]
        plan = dataclasses.replace(work.plan, left_out=left_out)
        self.work = Work(plan, work.scenarios, work.policies, _PaperRun)

    def samples(self, results: Results) -> Samples:
        groups = {(group.setting, group.policy): group for group in results.groups}
        samples = {}
        for scheme, (setting, policy) in self._pairs.items():
            rows = groups[setting, policy].rows
            rows = rows | {"power_cdf": [rows[f"power_cdf_{db}"][0] for db in POWER_GRID_DB]}
            arrays = {name: np.array([row.values for row in rows[name]]).T for name in rows}
            samples[scheme] = {
                name.removeprefix("prr_").removeprefix("loss_"): np.ascontiguousarray(
                    array if len(rows[name]) > 1 else array[:, 0]
                )
                for name, array in arrays.items()
            }
        return samples
