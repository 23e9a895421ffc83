"""The calls whose files are in a folder such as `stored_1.1`: one of each stored format.

Run with a release installed, this writes that folder:

    PYTHONPATH=tests python tests/release/stored.py 1.2

The folder of 1.1 has every format, and that of 1.2 the versions that were new in it.
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym
import reference

import gym_cv2x

BRIEF = {"duration_s": 0.5, "warmup_s": 0.3, "distance_step_m": 150}
ROAD = {"scenario": "highway", "n_vehicles": 30, **BRIEF}
TRAINING = {"n_vehicles": 30, "duration_s": 2, "warmup_s": 0.3, "allow_keep": True, "width": 4}
TRAINING |= {"reservations": 64, "rollout": 64, "checkpoint_every": 64}


def decoded_share(counts):
    return counts.decoded / max(counts.pairs, 1)


SWEEPS = {
    "sweep": {"policies": ["3gpp"], "protocol": ["paper", "lte"], "seeds": 1, **ROAD},
    "sweep_nr": {"policies": ["3gpp"], "protocol": "nr", "seeds": 1, **ROAD},
}
RUNS = {
    "agent_ranked": {"action": "rank", "ranks": 5, **TRAINING},
    "agent_lte": {"protocol": "lte", "power_choices_dbm": [23, 10], **TRAINING},
    "agent_nr": {"protocol": "nr", "reward": decoded_share, **TRAINING},
}
MADE_AGAIN = shutil.ignore_patterns("*.png", "*.pdf", "*.tex", "*.md", "seeds.csv")
TRACE = reference.coming_and_going(8, 4)
PRINTED = {  # what `--json` prints
    "comparison_1": lambda: gym_cv2x.compare(["greedy"], seeds=2, adoption=0.5, **ROAD),
    "comparison_2": lambda: gym_cv2x.compare(
        ["ppo-1.1"], task="lte-highway", baselines=False, seeds=2, **BRIEF
    ),
    "sweep_summary": lambda: gym_cv2x.sweep(**SWEEPS["sweep"]),
    "benchmark": lambda: gym_cv2x.benchmark(tasks="nr-aperiodic", seeds=1),
    "validation": lambda: gym_cv2x.validate(seeds=1),
    "reproduction": lambda: gym_cv2x.reproduce(
        seeds=2, n_vehicles=40, duration_s=0.5, warmup_s=0.3
    ),
}


def write_1_1(folder):
    from gym_cv2x.learning import train

    folder.mkdir()
    for name, make in PRINTED.items():
        (folder / f"{name}.json").write_text(json.dumps(make().to_dict()) + "\n")
    env = gym.make("CV2X-Mode4-v0", trace=TRACE, warmup_s=0.3)
    (folder / "trace_reference.json").write_text(env.spec.to_json() + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        for name, keywords in SWEEPS.items():
            gym_cv2x.sweep(out=Path(scratch, name), **keywords)
            shutil.copytree(Path(scratch, name), folder / name, ignore=MADE_AGAIN)
        for name, keywords in RUNS.items():
            train(Path(scratch, name), **keywords)
            shutil.copy(Path(scratch, name, "agent.safetensors"), folder / f"{name}.safetensors")


def abreast(seen):
    return seen.position_m[:, 1] / 100


def longest_link_m(log):
    return float(log.receptions.distance_m.max())


OWN_FEATURES = [gym_cv2x.Feature(abreast)] if hasattr(gym_cv2x, "Feature") else []
OF_1_2 = {"protocol": "80211p", "classes": {"truck": {"share": 0.3, "period_ms": 50}}, **ROAD}
STUDY_1_2 = {"policies": ["dcc-adaptive"], "metrics": [longest_link_m], "seeds": 2, **OF_1_2}
RUN_1_2 = {"features": ["sensed_power", "unsensed", "own", *OWN_FEATURES], "scenario": "highway"}


def write_1_2(folder):
    from gym_cv2x.learning import train

    folder.mkdir()
    comparison = gym_cv2x.compare(**STUDY_1_2).to_dict()
    (folder / "comparison_3.json").write_text(json.dumps(comparison) + "\n")
    gym_cv2x.record("standard", seed=0, out=folder / "packet_log", **OF_1_2)
    with tempfile.TemporaryDirectory() as scratch:
        gym_cv2x.sweep(out=Path(scratch, "sweep"), **STUDY_1_2)
        shutil.copytree(Path(scratch, "sweep"), folder / "sweep", ignore=MADE_AGAIN)
        train(Path(scratch, "run"), **RUN_1_2, **TRAINING)
        shutil.copy(Path(scratch, "run", "agent.safetensors"), folder / "agent.safetensors")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write = {"1.1": write_1_1, "1.2": write_1_2}[sys.argv[1]]
    write(Path(__file__).with_name(f"stored_{sys.argv[1]}"))
