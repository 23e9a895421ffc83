"""Options that several commands share."""

import argparse
from collections.abc import Iterable
from typing import Any

from gym_cv2x.cli.trace import add_trace_options, trace_from_options
from gym_cv2x.config import make_config
from gym_cv2x.errors import InputError

POLICY_HELP = (
    "topk:30, greedy, random, topk:3,keep=0.8, 3gpp, 3gpp:keep=0.8,rsrp_dbm=-110, central, arc, "
    "ppo, ppo-keep, a checkpoint's path, or module:attribute"
)
_WORDS = {"true": True, "false": False, "none": None}


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    """--scenario or --trace with the options that cut it, and --set."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--scenario", metavar="NAME", help="urban (default), highway or paper")
    source.add_argument("--trace", metavar="FILE", help="your own traffic")
    add_set_option(parser)
    add_trace_options(parser)


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="a config field, such as sub_bands=2",
    )


def add_seed_options(parser: argparse.ArgumentParser, seeds: int | None) -> None:
    """--seeds, --first-seed and --jobs."""
    parser.add_argument("--seeds", metavar="N", type=int, default=seeds, help="how many seeds")
    parser.add_argument("--first-seed", metavar="S", type=int, default=0, help="default: 0")
    parser.add_argument("--jobs", metavar="N", type=int, default=1, help="processes (default: 1)")


def scenario_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """What `add_scenario_options` read, as keywords of `gym.make` and `compare`."""
    fields = config_fields(args.set)
    return {"scenario": args.scenario, "trace": trace_if_given(args), **fields}


def trace_if_given(args: argparse.Namespace) -> Any:
    if args.trace is not None:
        return trace_from_options(args.trace, args)
    defaults = argparse.ArgumentParser()
    add_trace_options(defaults)
    for option in defaults._actions:
        if getattr(args, option.dest, option.default) != option.default:
            raise InputError(f"{option.option_strings[0]} needs --trace.")
    return None


def config_fields(assignments: Iterable[str]) -> dict[str, Any]:
    """Checked config fields from NAME=VALUE texts."""
    fields = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}.")
        fields[name] = parse_value(text)
    make_config(fields)
    return fields


def parse_value(text: str) -> Any:
    """A number, true, false or none; otherwise the text itself."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)
