"""Options that several commands share."""

import argparse
import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

from gym_cv2x.cli.trace import add_trace_options, buildings_from_options, trace_from_options
from gym_cv2x.config import Config, checked_field
from gym_cv2x.config.tasks import TASKS
from gym_cv2x.errors import InputError, WriteError, imported, unknown_name

POLICY_HELP = (
    "topk:30, greedy, random, topk:3,keep=0.8, 3gpp, 3gpp:keep=0.8,rsrp_dbm=-110, central, arc, "
    "cheapest, standard, j2945, dcc-reactive, dcc-adaptive, ppo, ppo-keep, a checkpoint's path, or "
    "module:attribute"
)
ADOPTION_HELP = "the share that runs the policy; the rest run --background"
FLEETS_ARE_FOR_TRAINING = (
    "fleets is no parameter of the model. Give it to train with --fleets. To score more fleets, "
    "give more --seeds."
)
_OF_A_STUDY = ("reference", "background", "adopters", "metric", "log", "features")
_WORDS = {"true": True, "false": False, "none": None}


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    """--task, --scenario or --trace with the options that cut it, and --set."""
    add_task_option(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--scenario", metavar="NAME", help="urban (default), highway, paper or manhattan"
    )
    source.add_argument("--trace", metavar="FILE", help="your own traffic")
    add_set_option(parser)
    add_trace_options(parser)


def add_task_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--task", metavar="NAME", help=", ".join(TASKS))


def add_baselines_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-baselines",
        dest="baselines",
        action="store_false",
        help="leave out the task's baselines and agents",
    )


def add_set_option(parser: argparse.ArgumentParser, *, lists: bool = False) -> None:
    example = "with one value or several: sub_bands=1,2,3" if lists else "such as sub_bands=2"
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE" + ",..." * lists,
        nargs="+",
        action="extend",
        default=[],
        help=f"a config field, {example}",
    )


def add_experiment_options(
    parser: argparse.ArgumentParser, out: str | None = None, *, resumes: bool = True
) -> None:
    """The seeds, where they run, and where the result goes."""
    parser.add_argument("--seeds", metavar="N", type=int, help="how many seeds")
    parser.add_argument("--first-seed", metavar="S", type=int, default=0, help="default: 0")
    parser.add_argument("--jobs", metavar="N", type=int, default=1, help="processes (default: 1)")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on Dask: tcp://HOST:PORT or a scheduler file"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    default = f" (default: {out})" if out else ""
    parser.add_argument(
        "--out",
        metavar="DIR",
        default=out,
        help=f"save the results, tables and figures here{default}"
        + "; the same command resumes" * resumes,
    )


def run_experiment(function: Callable[..., Any], args: argparse.Namespace, **keywords: Any) -> Any:
    """Call it as `add_experiment_options` say, and print its result, even if that is not saved."""
    for name in ("seeds", "first_seed", "jobs", "scheduler", "out"):
        if getattr(args, name) is not None:
            keywords[name] = getattr(args, name)
    result = None
    try:
        with contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
            result = function(**keywords)
    except WriteError as error:
        result = error.result
        raise
    finally:
        if result is not None:
            print(json.dumps(result.to_dict(), allow_nan=False) if args.json else result)
    return result


def scenario_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """What `add_scenario_options` read, as keywords of `gym.make` and `compare`."""
    fields = config_fields(args.set)
    trace, buildings = trace_from_options(args.trace, args), buildings_from_options(args)
    source = {"task": args.task, "scenario": args.scenario, "trace": trace, "buildings": buildings}
    return source | fields


def config_fields(assignments: Iterable[str], *, lists: bool = False) -> dict[str, Any]:
    """Config fields from NAME=VALUE texts. With `lists`, NAME=A,B gives a list."""
    fields = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE without spaces, not {assignment!r}.")
        if name in ("task", "scenario", "trace", "buildings", "adoption", "seeds", *_OF_A_STUDY):
            raise InputError(f"Unknown parameter {name!r}: give it with --{name}, not with --set.")
        if name == "fleets":
            raise InputError(FLEETS_ARE_FOR_TRAINING)
        if name not in Config.__dataclass_fields__:
            raise unknown_name("parameter", name, Config.__dataclass_fields__)
        if lists and name in fields:
            raise InputError(f"{name} is set twice. List its values once: {name}=A,B.")
        fields[name] = one_or_list(name, text) if lists and text[:1] != "{" else _value(name, text)
        for value in fields[name] if isinstance(fields[name], list) else [fields[name]]:
            checked_field(name, value)  # before a long trace is read
    return fields


def one_or_list(name: str, text: str) -> Any:
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise InputError(f"{name}={text} lacks a value. List values without spaces: A,B.")
    if any(re.match(r"0\d", part) for part in parts[1:]):  # as in 1,000 or 0,05
        raise InputError(f"{name}={text} is unclear: commas part values, so write 1000 or 0.05.")
    values = [_value(name, part) for part in parts]
    return values if len(values) > 1 else values[0]


def _value(name: str, text: str) -> Any:
    """A number, true, false or none; a user's path loss; otherwise the text itself."""
    if name == "path_loss" and ":" in text:
        return imported(*text.split(":", 1))
    field = Config.__dataclass_fields__.get(name)
    if field is not None and text in field.metadata.get("choices", ()):  # which may be "none"
        return text
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return _WORDS.get(text.lower(), text)
