"""`gym-cv2x reproduce`."""

import argparse
import sys
from typing import Any

from gym_cv2x.cli import options
from gym_cv2x.cli.trace import add_trace_options, buildings_from_options, trace_from_options


def register(subparsers: Any) -> None:
    summary = "redo every experiment of the paper, and put its values beside ours"
    parser = subparsers.add_parser("reproduce", help=summary, description=summary)
    parser.add_argument("--trace", metavar="FILE", help="default: the built-in paper scenario")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="seconds, not minutes: 2 seeds of 4 s, and 200 vehicles if there is no trace",
    )
    options.add_set_option(parser)
    add_trace_options(parser)
    options.add_experiment_options(parser, out="reproduction")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from gym_cv2x.studies.paper.reproducing import reproduce

    fields, trace = options.config_fields(args.set), trace_from_options(args.trace, args)
    fields["buildings"] = buildings_from_options(args)
    options.run_experiment(reproduce, args, trace=trace, quick=args.quick, **fields)
    print(f"Saved in {args.out}: start with report.md.", file=sys.stderr)
