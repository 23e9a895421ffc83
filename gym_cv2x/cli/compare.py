"""`gym-cv2x compare`."""

import argparse
import contextlib
import json
import sys
from typing import Any

from gym_cv2x.cli.options import (
    POLICY_HELP,
    add_scenario_options,
    add_seed_options,
    scenario_keywords,
)


def register(subparsers: Any) -> None:
    summary = "compare policies with K = 30, each run by every vehicle, on paired seeds"
    parser = subparsers.add_parser("compare", help=summary, description=summary)
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser)
    add_seed_options(parser, None)
    parser.add_argument(
        "--adoption",
        metavar="SHARE",
        type=float,
        default=1.0,
        help="the share of vehicles that runs the policy; the rest run K = 30",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--out", metavar="DIR", help="save JSON, CSV, tables and figures here")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from gym_cv2x.experiments.comparing import DEFAULT_SEEDS, compare

    with contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
        comparison = compare(
            args.policies or None,
            seeds=DEFAULT_SEEDS if args.seeds is None else args.seeds,
            first_seed=args.first_seed,
            adoption=args.adoption,
            jobs=args.jobs,
            out=args.out,
            **scenario_keywords(args),
        )
    print(json.dumps(comparison.to_dict(), allow_nan=False) if args.json else comparison)
