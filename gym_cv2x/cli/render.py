"""`gym-cv2x render`."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_cv2x.cli.options import POLICY_HELP, add_scenario_options, config_fields
from gym_cv2x.cli.own_study import add_features_option, with_features
from gym_cv2x.cli.trace import buildings_from_options, trace_from_options
from gym_cv2x.config import checked_number
from gym_cv2x.config.tasks import Task, no_longer, task_or_none
from gym_cv2x.errors import InputError
from gym_cv2x.files import make_folder, write_atomically

if TYPE_CHECKING:
    from gym_cv2x.mobility.scenario import Scenario

DEFAULT_POLICIES = ("topk:30", "greedy")
DEFAULT_DURATION_S = 10.0
MAX_FPS = 50  # browsers slow down GIFs that ask for more


def register(subparsers: Any) -> None:
    summary = "animate policies side by side on the same traffic"
    parser = subparsers.add_parser("render", help=summary, description=summary)
    default = f"; default: {' '.join(DEFAULT_POLICIES)}, or a task's standard and agent"
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP + default)
    parser.add_argument("--out", metavar="FILE.gif", type=Path, required=True, help="the animation")
    add_scenario_options(parser)
    parser.add_argument("--seed", metavar="S", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--every", metavar="N", type=int, default=1, help="windows to a frame (default: 1)"
    )
    parser.add_argument(
        "--fps", metavar="N", type=float, default=10, help="frames a second (default: 10)"
    )
    add_features_option(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from gym_cv2x.experiments.planning import MAX_SEED, labelled_policies
    from gym_cv2x.rendering.animation import count_frames, frames, gif_bytes
    from gym_cv2x.report.table import for_terminal

    if args.out.suffix.lower() != ".gif" or args.out.is_dir():
        raise InputError(f"--out must name a .gif file, not {args.out}.")
    seed = checked_number("--seed", args.seed, 0, MAX_SEED, whole=True)
    every = checked_number("--every", args.every, 1, 10**6, whole=True)
    frames_per_s = checked_number("--fps", args.fps, 0.1, MAX_FPS)
    task = task_or_none(args.task)
    given, scenario = with_features(args.policies, args.features), _scenario(args, task)
    usual = (
        DEFAULT_POLICIES if scenario.config.traits.has_resources else ("standard", "dcc-reactive")
    )
    policies = labelled_policies(given or ((task.standard, "ppo") if task else usual), task)
    count = count_frames(scenario, policies, every)
    make_folder(args.out.parent)  # before the work, not after it
    pictures = frames(scenario, policies, seed, every)
    with tqdm(pictures, total=count, unit="frame", disable=None, leave=False) as bar:
        content = gif_bytes(iter(bar), frames_per_s)
    write_atomically(args.out, content)
    print(for_terminal(f"Wrote {args.out}: {count} frames, {len(content) / 1000:,.0f} kB."))


def _scenario(args: argparse.Namespace, task: Task | None) -> "Scenario":
    from gym_cv2x.mobility.scenario import make_scenario

    trace, fields = trace_from_options(args.trace, args), config_fields(args.set)
    buildings = buildings_from_options(args)
    scenario = make_scenario(args.scenario, trace, fields, buildings, task)
    if task and scenario.task_changes:
        warnings.warn(no_longer(task.name, scenario.task_changes), stacklevel=1)
    if fields.get("duration_s") is not None:
        return scenario
    duration_s = min(scenario.config.duration_s or DEFAULT_DURATION_S, DEFAULT_DURATION_S)
    return make_scenario(args.scenario, trace, fields | {"duration_s": duration_s}, buildings, task)
