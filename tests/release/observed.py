"""What a program can see of the package: its names, and seeded results through them.

Run with a release installed, this writes the file that holds later ones to it:

    PYTHONPATH=tests python tests/release/observed.py 1.2

With `corrected` in place of the release, it writes the results that `CORRECTED` names.
"""

import collections
import contextlib
import functools
import importlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import reference

import gym_cv2x
from gym_cv2x.cli import main

MODULES = ("", ".envs", ".policies", ".traces", ".learning", ".maps")
COMMANDS = ("compare", "sweep", "reproduce", "train", "render", "trace info")
COMMANDS += ("benchmark", "validate")
# Short, so that a last bit that another processor rounds otherwise is unlikely to tip a choice.
SHORT = {"duration_s": 1.5, "warmup_s": 1}
RULES = ["topk:30", "greedy", "random", "topk:3,keep=0.8", "3gpp", "arc", "central"]


def parameters(function):
    """Each one's name, and whether it may be given by position."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    return [
        [each.name, each.kind == each.POSITIONAL_OR_KEYWORD]
        for each in found
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def names(suffix):
    """The exports of a module and the members of its classes, each with its parameters."""
    module, found = importlib.import_module(f"gym_cv2x{suffix}"), {}
    for name in module.__all__:
        value = getattr(module, name)
        found[name] = parameters(value) if callable(value) else []
        for base in getattr(value, "__mro__", ()):
            for member in vars(base) if base.__module__.startswith("gym_cv2x") else ():
                if not member.startswith("_"):
                    method = getattr(value, member)
                    found[f"{name}.{member}"] = parameters(method) if callable(method) else []
    return found


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    return sorted(set(re.findall(r"^  (--[\w-]+)", printed.getvalue(), re.M)))


def compared(policies, **keywords):
    return gym_cv2x.compare(policies, seeds=2, **SHORT, **keywords).to_dict()


def episode(name, **arguments):
    env = gym.make(name, warmup_s=1, duration_s=3, **arguments)
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=1)
    steps, is_over = [], False
    while not is_over:
        seen = float(observation.sum(dtype=float))
        action = rng.integers(100, size=env.action_space.shape)
        observation, reward, _, is_over, info = env.step(action)
        steps.append({"seen": seen, "reward": reward} | {k: float(np.sum(info[k])) for k in info})
    return steps


def collected():
    env = gym.make("CV2X-Mode4-Fleet-v0", n_vehicles=40, observe="due", reward="added_links")
    batch = gym_cv2x.envs.FleetCollector(env, seed=3).collect(gym_cv2x.policies.TopK(5), 200)
    return {name: float(column.sum(dtype=float)) for name, column in batch._asdict().items()}


def quietest_few(observation, rng):
    return observation[:100].argsort(kind="stable")[rng.integers(4)]


FEATURES = ["sensed_power", "unsensed", "own", "recent_power", "mean_power", "rsrp", "released"]
FEATURES += ["sender_distance", "held_time", "speed", "chosen_power"]
TRACE = reference.coming_and_going()
RESULTS_1_0 = {
    "rules": lambda: compared(RULES, n_vehicles=120, distance_step_m=150),
    "agents": lambda: compared(["ppo", "ppo-keep"], n_vehicles=60, distance_step_m=150),
    "function": lambda: compared([quietest_few], scenario="highway", n_vehicles=60, adoption=0.5),
    "trace": lambda: compared(["topk:5"], trace=TRACE, sub_bands=3, equipped_share=0.8),
    "far field": lambda: compared(["topk:30"], n_vehicles=1500, distance_step_m=300),
    "sweep": lambda: gym_cv2x.sweep(
        ["greedy"], sub_bands=[1, 2], n_vehicles=60, distance_step_m=150, seeds=2, **SHORT
    ).to_dict(),
    "reproduction": lambda: gym_cv2x.reproduce(seeds=2, n_vehicles=80, **SHORT).to_dict(),
    "one vehicle": lambda: episode("CV2X-Mode4-v0"),
    "every feature": lambda: episode("CV2X-Mode4-v0", features=FEATURES, reward="added_links"),
    "fleet": lambda: episode("CV2X-Mode4-Fleet-v0", trace=TRACE, reward="neighbourhood_prr"),
    "collector": collected,
}


def spaces(env_id, **arguments):
    env = gym.make(env_id, **arguments).unwrapped
    is_fleet = bool(env.action_space.shape)
    return {
        "observation": [list(env.observation_space.shape), str(env.observation_space.dtype)],
        "bounds": [float(env.observation_space.low.min()), float(env.observation_space.high.max())],
        "action": [type(env.action_space).__name__, list(env.action_space.shape)],
        "choices": int(np.max(env.action_space.nvec if is_fleet else env.action_space.n)),
        "state": list(env.state_space.shape),
        "slices": {name: [part.start, part.stop] for name, part in env.layout.slices.items()},
        "settings": [list(each) for each in env.layout.settings],
    }


TASKS_OF_1_1 = dict(list(gym_cv2x.TASKS.items())[:6])
SPACES = {
    **{task.env_id: (task.env_id, {}) for task in TASKS_OF_1_1.values()},
    **{
        f"{env_id}, {protocol}, {action}": (env_id, {"protocol": protocol, "action": action})
        for env_id in ("CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0")
        for protocol in ("paper", "lte", "nr")
        for action in ("subchannel", "rank")
    },
}


def runs_of(policies, **keywords):
    """Every metric of one seed, by policy."""
    fields = {"seeds": 1, "distance_step_m": 150} | SHORT | keywords
    return {
        each["policy"]: each["runs"][0] for each in gym_cv2x.compare(policies, **fields).results
    }


def task_runs(name):
    """Its baselines and agents on its own traffic, for a short time."""
    task = gym_cv2x.TASKS[name]
    policies = [*task.rules, *(task.earlier_agents or task.agents)]
    found = runs_of(policies, task=name, baselines=False, duration_s=1, warmup_s=0.5)
    return {label.removesuffix("-1.1"): run for label, run in found.items()}


def fingerprint(array):
    """A sum in which each place has its own weight, so that it notices a change of order too."""
    values = np.nan_to_num(np.asarray(array, float)).ravel()
    return float(values @ np.linspace(1, 2, len(values)))


def stepped(env_id, **arguments):
    """Sums over an episode of random actions, of all that the env gives."""
    env = gym.make(env_id, **{"warmup_s": 0.5, "duration_s": 2} | arguments)
    core, rng = env.unwrapped, np.random.default_rng(0)
    observation, info = env.reset(seed=2)
    sums, is_over, reward = collections.Counter(), False, 0
    while True:
        given = {"observation": observation, "reward": reward, "state": core.state(), "steps": 1}
        sums.update({name: fingerprint(value) for name, value in (given | info).items()})
        if is_over:
            return dict(sums)
        sums.update(masks=fingerprint(core.action_masks()))
        action = rng.integers(core.layout.actions, size=env.action_space.shape)
        observation, reward, _, is_over, info = env.step(action)


def stepped_in_parallel(**arguments):
    env = gym_cv2x.parallel_env(trace=TRACE, warmup_s=0.5, duration_s=1.5, **arguments)
    rng, sums = np.random.default_rng(0), collections.Counter()
    env.reset(seed=2)
    while env.agents:
        step = env.step({agent: rng.integers(env.layout.actions) for agent in env.agents})
        for name, part in zip(("observation", "reward", "ended", "cut"), step, strict=False):
            sums[name] += fingerprint(list(part.values()))
    return dict(sums)


def collected_under(policy, **arguments):
    policy = gym_cv2x.policies.make_policy(policy)
    fields = {"n_vehicles": 40, "warmup_s": 0.5, "duration_s": 3, "allow_keep": True}
    env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", **fields, **arguments)
    batch = gym_cv2x.envs.FleetCollector(env, seed=3).collect(policy, 250)
    return {name: fingerprint(column) for name, column in batch._asdict().items()}


def vector_stepped():
    envs = gym.make_vec("CV2X-Mode4-Shared-v0", 6, action="rank", **ROAD)
    envs.play(lambda observations: np.ones(len(observations), int))
    first, _ = envs.reset(seed=0)
    observations, rewards, *_ = envs.step(15 * np.arange(6))
    return [fingerprint(part) for part in (first, observations, rewards)]


def slots_stepped(**arguments):
    from gym_cv2x.learning import make_fleet_vec_env

    slots = make_fleet_vec_env(4, seed=1, n_vehicles=40, warmup_s=0.5, duration_s=4, **arguments)
    slots.play("topk:5")
    rng, observations = np.random.default_rng(0), slots.reset()
    steps = [slots.step(rng.integers(slots.layout.actions, size=4)) for _ in range(6)]
    return [fingerprint(observations), *(fingerprint(part) for step in steps for part in step[:2])]


def own_reward(counts):
    return sum(weight * count for weight, count in enumerate(counts[:7], 1)) / 1000


def first_allowed(observation, rng):
    return rng.choice(np.flatnonzero(np.split(observation, 3)[1] == 0)[:20])


SIDELINK_FEATURES = [name for name in FEATURES if name != "released"]
SIDELINK_FEATURES += ["excluded", "delay", "slot_power", "band_position", "sender_approach"]
SIDELINK_FEATURES += ["busy_ratio", "packet_size"]
SIDELINK_RULES = ["3gpp", "3gpp:keep=0.8,rsrp_dbm=-100", "topk:30", "random:keep=0.5", "cheapest"]
CHOICES = {"power_choices_dbm": [23, 10], "mcs_choices": [7, 15], "copies_choices": [1, 2]}
ROAD = {"scenario": "highway", "n_vehicles": 60}


def under(protocol):
    """The same programs for each protocol."""
    is_paper = protocol == "paper"
    base = {"protocol": protocol}
    features = FEATURES if is_paper else SIDELINK_FEATURES
    rules = ["topk:30", "3gpp:keep=0.8", "3gpp:rsrp_dbm=off", "arc"] if is_paper else SIDELINK_RULES
    more = {"sub_bands": 2} if is_paper else CHOICES
    lone, fleet = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
    programs = {
        "rules": lambda: runs_of(rules, **base, **ROAD),
        "function": lambda: runs_of([first_allowed], adoption=0.5, **base, **ROAD),
        "trace": lambda: runs_of(rules[:2], trace=TRACE, decoding="bler", **base),
        "buildings": lambda: runs_of(rules[:1], scenario="manhattan", n_vehicles=80, **base),
        "far field": lambda: runs_of(rules[:1], n_vehicles=1200, duration_s=0.5, **base),
        "every feature": lambda: stepped(lone, features=features, duration_s=4, **base, **more),
        "among the standard": lambda: stepped(lone, background="3gpp", duration_s=4, **base),
        "ranked": lambda: stepped(
            lone, action="rank", ranks=5, allow_keep=True, trace=TRACE, duration_s=8, **base
        ),
        "fleet": lambda: stepped(
            fleet, features=features, trace=TRACE, reward="added_links", **base, **more
        ),
        "parallel": lambda: stepped_in_parallel(**base),
        "collector": lambda: collected_under("topk:5,keep=0.5", reward="timely_links", **base),
        "slots": lambda: slots_stepped(action="rank", ranks=5, **base),
    }
    rewards = ["neighbourhood_prr", "added_links", "timely_links:silence_s=0.3", own_reward]
    for reward in rewards:
        name = getattr(reward, "__name__", reward)
        programs[name] = functools.partial(stepped, lone, reward=reward, **base, **ROAD)
    if not is_paper:
        programs |= {
            "one setting": lambda: runs_of(["3gpp:copies=2,mcs=15"], **base, **ROAD, **CHOICES),
            "aperiodic": lambda: runs_of(rules[:3], packets="aperiodic", **base, **ROAD),
            "cam": lambda: runs_of(rules[:3], packets="cam", **base, **ROAD),
            "congested": lambda: runs_of(
                rules[:1], congestion_control=True, period_ms=20, **base, **ROAD
            ),
        }
    return {f"{protocol}: {name}": program for name, program in programs.items()}


RESULTS_1_1 = {
    **{name: functools.partial(task_runs, name) for name in TASKS_OF_1_1},
    **{
        task.env_id: functools.partial(stepped, task.env_id, duration_s=2.5)
        for task in TASKS_OF_1_1.values()
    },
    **under("paper"),
    **under("lte"),
    **under("nr"),
    "paper: gated sensing": lambda: runs_of(["3gpp", "central"], sensing="gated_senders", **ROAD),
    "paper: long highway": lambda: runs_of(["greedy"], scenario="highway", n_vehicles=1200),
    "nr: dynamic": lambda: runs_of(["3gpp"], protocol="nr", rri_ms=0, copies=3, **ROAD),
    "nr: 60 kHz": lambda: runs_of(["3gpp"], protocol="nr", subcarrier_khz=60, **ROAD),
    "nr: no re-evaluation": lambda: runs_of(
        SIDELINK_RULES, protocol="nr", reevaluation=False, **ROAD
    ),
}
TASKS_OF_1_2 = ("nr-feedback", "nr-age", "nr-platoon", "dsrc-age")
MIXED = {"classes": {"slow": {"share": 0.3, "period_ms": 200, "rri_ms": 200, "priority": 2}}}
RESULTS_1_2 = {
    **{
        name: functools.partial(runs_of, ["rule-tuned", "ppo"], task=name, n_vehicles=60)
        for name in TASKS_OF_1_2
    },
    **{
        f"{name}: env": functools.partial(
            stepped, gym_cv2x.TASKS[name].env_id, n_vehicles=60, duration_s=2.5
        )
        for name in TASKS_OF_1_2
        if name in gym_cv2x.TASKS  # which the earlier releases lack
    },
    "classes": lambda: runs_of(["3gpp"], protocol="nr", preemption=True, **MIXED, **ROAD),
    "802.11p": lambda: runs_of(["standard", "dcc-adaptive", "j2945"], protocol="80211p", **ROAD),
    "neighbours": lambda: stepped("CV2X-Mode4-v0", features=["neighbours"], reward="age", **ROAD),
    "rehearsed slots": lambda: slots_stepped(protocol="nr", lookahead_ms=300),
    "vector env": vector_stepped,
    "fleets": lambda: stepped("CV2X-Mode4-Fleet-v0", fleets=3, **ROAD),
}
RESULTS = {"1.0": RESULTS_1_0, "1.1": RESULTS_1_1, "1.2": RESULTS_1_2}
# Those that release 1.1 had wrong: see docs/upgrading.md. `corrected.json` holds the right values.
CORRECTED = [
    *(name for name in RESULTS_1_1 if name.startswith(("nr", "CV2X-NR"))),  # first grants; widths
    "lte: congested",  # the sliding busy ratio
    "paper: long highway",  # the far field
]
CORRECTED.remove("nr: no re-evaluation")


def everything(release):
    return {
        "names": {suffix: names(suffix) for suffix in MODULES},
        "flags": {command: flags(command) for command in COMMANDS},
        "spaces": {name: spaces(env_id, **given) for name, (env_id, given) in SPACES.items()},
        "results": {name: make() for name, make in RESULTS[release].items()},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "corrected":
        seen = {name: RESULTS_1_1[name]() for name in CORRECTED}
    else:
        seen = everything(sys.argv[1])
    text = json.dumps(seen, separators=(",", ":")) + "\n"
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(text)
