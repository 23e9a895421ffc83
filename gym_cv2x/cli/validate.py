"""`gym-cv2x validate`."""

import argparse
import sys
from typing import Any

from gym_cv2x.cli import options


def register(subparsers: Any) -> None:
    summary = "rerun other simulators' LTE, NR and 802.11p results, and put ours beside them"
    ending = "The exit status is 1 if a curve is outside its tolerance."
    parser = subparsers.add_parser("validate", help=summary, description=summary, epilog=ending)
    options.add_experiment_options(parser, out="validation", resumes=False)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from gym_cv2x.studies.validation.validating import validate

    result = options.run_experiment(validate, args)
    print(f"Saved in {args.out}: see figure.png.", file=sys.stderr)
    return int(not result.holds)
