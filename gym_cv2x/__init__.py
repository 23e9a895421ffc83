"""Gymnasium environments for C-V2X mode-4 subchannel scheduling."""

import importlib
import importlib.util
import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from gym_cv2x._moved import MovedModules
from gym_cv2x._version import __version__
from gym_cv2x.config import Config
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.config.tasks import TASKS
from gym_cv2x.config.vehicle_class import VehicleClass
from gym_cv2x.errors import InputError

if TYPE_CHECKING:
    from gym_cv2x.envs.multiagent import parallel_env
    from gym_cv2x.maps import load_buildings
    from gym_cv2x.measure.log.packet_log import PacketLog
    from gym_cv2x.measure.own_metrics import Metric
    from gym_cv2x.measure.reward import Reward
    from gym_cv2x.observe.feature import Feature
    from gym_cv2x.observe.neighbours import Neighbours
    from gym_cv2x.observe.seen import Seen
    from gym_cv2x.report.comparison import Comparison
    from gym_cv2x.report.sweep import Sweep
    from gym_cv2x.studies.comparing import benchmark, compare, sweep
    from gym_cv2x.studies.paper.reproducing import reproduce
    from gym_cv2x.studies.recording import record
    from gym_cv2x.studies.validation.validating import validate
    from gym_cv2x.traces import load_trace

__all__ = [
    "TASKS",
    "Comparison",
    "Config",
    "Feature",
    "InputError",
    "LinkState",
    "Metric",
    "Neighbours",
    "PacketLog",
    "Reward",
    "Seen",
    "Sweep",
    "VehicleClass",
    "__version__",
    "benchmark",
    "compare",
    "load_buildings",
    "load_trace",
    "parallel_env",
    "record",
    "reproduce",
    "sweep",
    "validate",
]

# Imported on first use, so that `import gym_cv2x` stays light.
_HOMES = {
    "benchmark": "gym_cv2x.studies.comparing",
    "compare": "gym_cv2x.studies.comparing",
    "Comparison": "gym_cv2x.report.comparison",
    "sweep": "gym_cv2x.studies.comparing",
    "Sweep": "gym_cv2x.report.sweep",
    "reproduce": "gym_cv2x.studies.paper.reproducing",
    "load_buildings": "gym_cv2x.maps",
    "load_trace": "gym_cv2x.traces",
    "parallel_env": "gym_cv2x.envs.multiagent",
    "Feature": "gym_cv2x.observe.feature",
    "Metric": "gym_cv2x.measure.own_metrics",
    "Neighbours": "gym_cv2x.observe.neighbours",
    "PacketLog": "gym_cv2x.measure.log.packet_log",
    "Reward": "gym_cv2x.measure.reward",
    "Seen": "gym_cv2x.observe.seen",
    "record": "gym_cv2x.studies.recording",
    "validate": "gym_cv2x.studies.validation.validating",
}
_PUBLIC_MODULES = ("envs", "learning", "maps", "policies", "traces")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PUBLIC_MODULES]


sys.meta_path.append(MovedModules())
gymnasium.register("CV2X-Mode4-v0", entry_point="gym_cv2x.envs:VehicleEnv")
gymnasium.register("CV2X-Mode4-Fleet-v0", entry_point="gym_cv2x.envs:FleetEnv")
gymnasium.register(
    "CV2X-Mode4-Shared-v0",
    entry_point="gym_cv2x.envs.vector.shared:refuse_one_env",
    vector_entry_point="gym_cv2x.envs:SharedPolicyEnv",
)
for _task in TASKS.values():
    gymnasium.register(_task.env_id, "gym_cv2x.envs:VehicleEnv", kwargs={"task": _task.name})
