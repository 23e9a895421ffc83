"""`gym-cv2x compare`."""

import argparse
from typing import Any

from gym_cv2x.cli import options, own_study


def register(subparsers: Any) -> None:
    summary = "compare policies with K = 30 or another, each run by every vehicle, on paired seeds"
    parser = subparsers.add_parser("compare", help=summary, description=summary)
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=options.POLICY_HELP)
    options.add_scenario_options(parser)
    options.add_baselines_option(parser)
    options.add_experiment_options(parser)
    parser.add_argument(
        "--adoption",
        metavar="SHARE",
        type=float,
        default=1.0,
        help=options.ADOPTION_HELP,
    )
    own_study.add_study_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from gym_cv2x.studies.comparing import compare

    keywords = options.scenario_keywords(args) | {"adoption": args.adoption}
    keywords["baselines"] = args.baselines
    options.run_experiment(compare, args, **keywords, **own_study.study_keywords(args))
