"""What a model was trained on: its features and rule, and the wrappers between it and the env."""

import contextlib
import dataclasses
import re
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.selection import own_among
from gym_cv2x.observe.spaces import stamp_on
from gym_cv2x.policies.external import wrappers

# Where the wrappers of Gymnasium, Stable-Baselines3, PettingZoo and SuperSuit keep what they wrap.
_INNER = ("venv", "vec_envs", "envs", "par_env", "env", "aec_env")
_TRANSPARENT = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "Monitor"),
    *("ClipReward", "NormalizeReward", "TransformReward"),
    *("VecCheckNan", "VecMonitor", "VecVideoRecorder", "SB3VecEnvWrapper"),
}
_SPACES = ("observation_space", "action_space")
WAY_TO_PASS_ENV = "ModelPolicy(model, env=...), with an env that is wrapped as in training"


@dataclasses.dataclass
class TrainedOn:
    """As much as could be found out."""

    layout: Layout | None = None
    allow_keep: bool | None = None
    # Each list goes from the env outwards.
    observation_steps: list[Callable[[Any], Any]] = dataclasses.field(default_factory=list)
    action_steps: list[Callable[[Any], Any]] = dataclasses.field(default_factory=list)
    normalisers: list[Any] = dataclasses.field(default_factory=list)
    unseen: str | None = None  # why there may be other wrappers
    has_one_step_episodes: bool = False  # as on the fleet's VecEnv, so that no memory was trained


def trained_on(model: Any, env: Any, takes_masks: bool) -> TrainedOn:
    """From `env`, or else the env that the model holds, or else the marks on its spaces."""
    is_given = env is not None
    if not is_given:
        fleets = getattr(model, "fleets", None)  # of a FleetPPO
        env = fleets[0] if fleets else getattr(model, "get_env", lambda: None)()
    layers = layers_of(env)
    found = TrainedOn()
    if layers and _is_ours(core := layers[-1]):
        found.layout, found.allow_keep = core.layout, core.config.allow_keep
        found.has_one_step_episodes = getattr(core, "ends_every_step", False)
        single = [layer for layer in layers[:-1] if "num_envs" not in vars(layer)]
        _read_wrappers(found, core, single[::-1], takes_masks)
    else:
        spaces = [getattr(held, name, None) for held in [*layers[-1:], model] for name in _SPACES]
        found.layout, found.allow_keep = next(filter(None, map(stamp_on, spaces)), (None, None))
        if is_given and not any(map(stamp_on, spaces[:-2])):
            raise InputError(f"env must be one of gym-cv2x's envs, wrapped or not, not {env!r}.")
        if found.layout and own_among(found.layout.features) and _is_remote(layers):
            with contextlib.suppress(EOFError, OSError):  # its processes have died
                # These bytes come from the user's own running process, never from a file.
                packed = layers[-1].env_method("packed_layout", indices=[0])[0]
                found.layout = cloudpickle.loads(packed)
        found.unseen = _unseen_wrappers(model, layers, found.layout or Layout())
        episodes = getattr(model, "ep_info_buffer", None) or ()  # which a saved model keeps
        found.has_one_step_episodes = {episode["l"] for episode in episodes} == {1}
    for layer in reversed(layers):
        if hasattr(type(layer), "normalize_obs"):
            found.normalisers.append(layer)
        elif "venv" in vars(layer) and type(layer).__name__ not in _TRANSPARENT:
            _require_no_change(found, layer, wrappers.vec_wrapper_changes_nothing)
    return found


def _is_ours(env: Any) -> bool:
    own = vars(env)
    is_wrapper = any(name in own for name in _INNER)
    return isinstance(own.get("layout"), Layout) and "config" in own and not is_wrapper


def layers_of(env: Any) -> list[Any]:
    """From the outside in, as far as this process holds them."""
    layers = []
    while hasattr(env, "__dict__"):
        layers.append(env)
        inner = next((vars(env)[name] for name in _INNER if name in vars(env)), None)
        env = inner[0] if isinstance(inner, list) else inner
    return layers


def _read_wrappers(found: TrainedOn, core: Any, layers: list[Any], takes_masks: bool) -> None:
    layers = [layer for layer in layers if type(layer).__name__ not in _TRANSPARENT]
    if layers and not isinstance(core, gym.Env):
        _require_no_change(found, layers[-1], wrappers.parallel_wrappers_change_nothing)
        return
    for index, wrapper in enumerate(layers):
        observe, act = wrappers.as_functions(wrapper, core)
        if not wrappers.acts_as(observe, act, core, layers[: index + 1], takes_masks):
            raise _cannot_apply(wrapper)
        found.observation_steps += filter(None, [observe])
        found.action_steps += filter(None, [act])


def _require_no_change(found: TrainedOn, layer: Any, check: Callable[[Any], bool]) -> None:
    try:
        changes_nothing = check(layer)
    except Exception:  # the user's code, which may need more than a trial gives it
        found.unseen = f"{type(layer).__name__} could not be tried"
    else:
        if not changes_nothing:
            raise _cannot_apply(layer)


def _is_remote(layers: list[Any]) -> bool:
    return bool(layers) and type(layers[-1]).__name__ == "SubprocVecEnv" and not layers[-1].closed


def _unseen_wrappers(model: Any, layers: list[Any], layout: Layout) -> str | None:
    """Why there may be wrappers that cannot be seen. If there surely are, that is an error."""
    if _is_remote(layers):
        remote = layers[-1]
        with contextlib.suppress(EOFError, OSError):  # its processes have died
            names = re.findall(r"<(\w+)", remote.env_method("__str__", indices=[0])[0])
            ours = next((i for i, name in enumerate(names) if name.endswith("Env")), len(names))
            others = ", ".join(name for name in names[:ours] if name not in _TRANSPARENT)
            kinds = (gym.ObservationWrapper, gym.ActionWrapper)
            if any(remote.env_is_wrapped(kind, [0])[0] for kind in kinds):
                raise InputError(
                    f"The model was trained behind {others}, in other processes, where it cannot "
                    f"be reached. Pass it as {WAY_TO_PASS_ENV}."
                )
            return f"{others} in other processes could not be tried" if others else None
    stamped = [bool(stamp_on(getattr(model, name, None))) for name in _SPACES]
    last: Any = getattr(model, "_last_obs", None)
    if isinstance(last, dict) and layout.is_dict and stamped[0]:
        last = layout.flat(last)
    low, high = layout.bounds if np.shape(last)[-1:] == (layout.size,) else (0, 1)
    is_normalised = isinstance(last, np.ndarray) and ((last < low) | (last > high)).any()
    has_normaliser = any(hasattr(type(layer), "normalize_obs") for layer in layers)
    if (is_normalised and not has_normaliser) or stamped[0] != stamped[1]:
        raise InputError(
            "The model was trained behind a wrapper or a VecNormalize, and no longer holds it. "
            f"Pass it as {WAY_TO_PASS_ENV}."
        )
    return "its env cannot be read"


def _cannot_apply(wrapper: Any) -> InputError:
    return InputError(
        f"The model was trained behind {type(wrapper).__name__}, which cannot be applied to each "
        "vehicle of a fleet. Only a Gymnasium ObservationWrapper or ActionWrapper that keeps no "
        "state and reads only what it is given can, and frozen normalisation. Pass such wrappers "
        f"as {WAY_TO_PASS_ENV}; or write a Policy whose choose does the same, with initial_memory "
        "for what each vehicle must remember."
    )
