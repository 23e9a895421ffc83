"""`gym-cv2x benchmark`."""

import argparse
from typing import Any

from gym_cv2x.cli import options, own_study
from gym_cv2x.config.tasks import TASKS


def register(subparsers: Any) -> None:
    summary = "run every task's baselines and agents, and make their table and figure"
    parser = subparsers.add_parser("benchmark", help=summary, description=summary)
    parser.add_argument("policies", metavar="POLICY", nargs="*", help="more, to run beside them")
    parser.add_argument(
        "--task",
        metavar="NAME",
        action="append",
        help=f"only this one; repeat it for several: {', '.join(TASKS)}",
    )
    options.add_experiment_options(parser, resumes=False)
    own_study.add_features_option(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from gym_cv2x.studies.comparing import benchmark

    policies = own_study.with_features(args.policies, args.features)
    options.run_experiment(benchmark, args, policies=policies or None, tasks=args.task or TASKS)
