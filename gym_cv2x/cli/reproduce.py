"""`gym-cv2x reproduce`."""

import argparse
import json
import sys
from typing import Any

from gym_cv2x.cli.options import add_seed_options, add_set_option, config_fields, trace_if_given
from gym_cv2x.cli.trace import add_trace_options


def register(subparsers: Any) -> None:
    summary = "redo every experiment of the paper, and put its values beside ours"
    parser = subparsers.add_parser("reproduce", help=summary, description=summary)
    parser.add_argument("--trace", metavar="FILE", help="default: the built-in paper scenario")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="seconds, not minutes: 2 seeds of 4 s, and 200 vehicles if there is no trace",
    )
    add_set_option(parser)
    add_trace_options(parser)
    add_seed_options(parser, None)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument(
        "--out",
        metavar="DIR",
        default="reproduction",
        help="save JSON, CSV, tables and figures here (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from gym_cv2x.experiments.reproducing import reproduce

    fields = config_fields(args.set)
    reproduction = reproduce(
        trace=trace_if_given(args),
        quick=args.quick,
        seeds=args.seeds,
        first_seed=args.first_seed,
        jobs=args.jobs,
        out=args.out,
        **fields,
    )
    print(json.dumps(reproduction.to_dict(), allow_nan=False) if args.json else reproduction)
    print(f"Saved in {args.out}: start with report.md.", file=sys.stderr)
