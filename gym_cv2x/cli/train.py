"""`gym-cv2x train`."""

import argparse
import itertools
from typing import Any

from gym_cv2x.cli.options import add_scenario_options, config_fields, scenario_keywords

# The options of `learning.recipe.Recipe`, which cannot be imported without torch.
RECIPE_OPTIONS = {
    "reservations": (int, "how many to train on (default: 500000)"),
    "checkpoint_every": (int, "reservations between checkpoints (default: 50000)"),
    "rollout": (int, "reservations between updates (default: 8192)"),
    "imitation_reservations": (int, "how many to copy with --imitate (default: 100000)"),
    "seed": (int, "default: 0"),
    "width": (int, "units in each hidden layer (default: 32)"),
    "learning_rate": (float, "at the start; it falls linearly (default: 0.003)"),
    "gamma": (float, "the discount for each reservation (default: 0)"),
    "entropy_bonus": (float, "default: 0"),
}


def register(subparsers: Any) -> None:
    summary = "train one policy for the whole fleet; the same command resumes"
    parser = subparsers.add_parser("train", help=summary, description=summary)
    parser.add_argument("--out", metavar="DIR", required=True, help="the run's folder")
    add_scenario_options(parser)
    parser.add_argument(
        "--vary",
        metavar="NAME=A,B",
        action="append",
        default=[],
        help="train on one env for each value of a config field",
    )
    parser.add_argument("--features", metavar="A,B", help="default: sensed_power,unsensed,own")
    parser.add_argument(
        "--reward", metavar="NAME", help="added_links (default), own_prr or neighbourhood_prr"
    )
    parser.add_argument("--imitate", metavar="POLICY", help="start from a copy of this policy")
    for name, (kind, text) in RECIPE_OPTIONS.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, metavar="N" if kind is int else "X", type=kind, help=text)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    keywords = scenario_keywords(args)
    for name in (*RECIPE_OPTIONS, "reward", "imitate"):
        if getattr(args, name) is not None:
            keywords[name] = getattr(args, name)
    if args.features is not None:
        keywords["features"] = [name.strip() for name in args.features.split(",")]
    axes = [
        [f"{name}{equals}{value}" for value in values.split(",")]
        for name, equals, values in (text.partition("=") for text in args.vary)
    ]
    variants = [config_fields(assignments) for assignments in itertools.product(*axes)]

    from gym_cv2x.experiments.tables import estimate, for_terminal
    from gym_cv2x.learning import train

    last = train(args.out, variants=variants, progress=True, **keywords).description["curve"][-1]
    prr, baseline = (estimate(last[name], scale=100) for name in ("prr", "baseline_prr"))
    print(for_terminal(f"PRR on one held-out episode: {prr}%; K = 30: {baseline}%."))
    print(for_terminal(f"With intervals: gym-cv2x compare topk:30 {args.out}"))
