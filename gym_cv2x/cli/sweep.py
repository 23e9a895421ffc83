"""`gym-cv2x sweep`."""

import argparse
import contextlib
import json
import re
import sys
from typing import Any

from gym_cv2x.cli.options import POLICY_HELP, add_seed_options, parse_value, trace_if_given
from gym_cv2x.cli.trace import add_trace_options
from gym_cv2x.config import Config
from gym_cv2x.errors import InputError, unknown_name

SOME_RUNS_FAILED = 1


def register(subparsers: Any) -> None:
    summary = "run a grid over policies, config fields, scenarios and seeds"
    parser = subparsers.add_parser("sweep", help=summary, description=summary)
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument(
        "--scenario", metavar="NAME,...", help="urban (default), highway or paper", **repeatable
    )
    parser.add_argument(
        "--trace", metavar="FILE", help="your own traffic; repeat it for several", **repeatable
    )
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE,...",
        nargs="+",
        action="extend",
        default=[],
        help="a config field, with one value or several: sub_bands=1,2,3",
    )
    parser.add_argument(
        "--adoption",
        metavar="SHARE,...",
        help="the share of vehicles that runs the policy; the rest run K = 30",
        **repeatable,
    )
    add_seed_options(parser, None)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on Dask: tcp://HOST:PORT or a scheduler file"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="store each run here as it ends, then tables and figures; the same command resumes",
    )
    add_trace_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    keywords = _config_fields(args.set)
    for name in ("scenario", "adoption"):
        if texts := getattr(args, name):
            keywords[name] = _one_or_list(name, ",".join(texts))
    # Without a path, this refuses the options that cut a trace.
    traces = [
        trace_if_given(argparse.Namespace(**vars(args) | {"trace": path}))
        for path in args.trace or [None]
    ]

    from gym_cv2x.experiments.comparing import DEFAULT_POLICIES, DEFAULT_SEEDS
    from gym_cv2x.experiments.sweeping import sweep

    with contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
        result = sweep(
            args.policies or DEFAULT_POLICIES,
            trace=traces if args.trace else None,
            seeds=DEFAULT_SEEDS if args.seeds is None else args.seeds,
            first_seed=args.first_seed,
            jobs=args.jobs,
            scheduler=args.scheduler,
            out=args.out,
            **keywords,
        )
    print(json.dumps(result.to_dict(), allow_nan=False) if args.json else result)
    return 0 if result.complete else SOME_RUNS_FAILED


def _config_fields(assignments: list[str]) -> dict[str, Any]:
    fields = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE,... without spaces, not {assignment!r}.")
        if name in ("scenario", "trace", "adoption", "seeds"):
            raise InputError(f"Give {name} with --{name}, not with --set.")
        if name not in Config.__dataclass_fields__:
            raise unknown_name("parameter", name, Config.__dataclass_fields__)
        if name in fields:
            raise InputError(f"{name} is set twice. List its values once: {name}=A,B.")
        fields[name] = _one_or_list(name, text)
    return fields


def _one_or_list(name: str, text: str) -> Any:
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise InputError(f"{name}={text} lacks a value. List values without spaces: A,B.")
    if any(re.match(r"0\d", part) for part in parts[1:]):  # as in 1,000 or 0,05
        raise InputError(f"{name}={text} is unclear: commas part values, so write 1000 or 0.05.")
    values = list(map(parse_value, parts))
    return values if len(values) > 1 else values[0]
