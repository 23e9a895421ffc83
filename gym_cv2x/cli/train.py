"""`gym-cv2x train`."""

import argparse
import dataclasses
import itertools
import shlex
from typing import Any

from gym_cv2x.cli.options import add_scenario_options, config_fields, scenario_keywords
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.recipe import Recipe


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
    parser.add_argument(
        "--features",
        metavar="A,B",
        help="names, or module:attribute for your own (default: sensed_power,unsensed,own)",
    )
    parser.add_argument("--action", metavar="VIEW", help="subchannel (default) or rank")
    parser.add_argument("--ranks", metavar="N", type=int, help="the quietest to choose among")
    parser.add_argument(
        "--reward",
        metavar="NAME",
        help="added_links (default), timely_links, own_prr, neighbourhood_prr, age, "
        "fleet_age, group_delivery, or module:attribute for your own; "
        "NAME:by_time weights it by time",
    )
    parser.add_argument(
        "--fleets", metavar="N", type=int, help="step so many together; faster on the sidelink"
    )
    parser.add_argument("--imitate", metavar="POLICY", help="start from a copy of this policy")
    parser.add_argument("--learner-class", metavar="NAME", help="train only this class of vehicles")
    parser.add_argument(
        "--background", metavar="POLICY", help="of the other classes and the warm-up"
    )
    for field in dataclasses.fields(Recipe):
        parser.add_argument(
            f"--{field.name.replace('_', '-')}",
            metavar="N" if field.type is int else "X",
            type=int if field.type is int else float,
            help=f"{field.metadata['meaning']} (default: {field.default:g})",
        )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    keywords = scenario_keywords(args)
    for name in (
        *Recipe.__dataclass_fields__,
        "action",
        "ranks",
        "reward",
        "fleets",
        "imitate",
        "learner_class",
        "background",
    ):
        if getattr(args, name) is not None:
            keywords[name] = getattr(args, name)
    if args.features is not None:
        keywords["features"] = [name.strip() for name in args.features.split(",")]
    axes = {
        name: values if isinstance(values, list) else [values]
        for name, values in config_fields(args.vary, lists=True).items()
    }
    variants = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]

    from gym_cv2x.learning import train
    from gym_cv2x.learning.curve import summary_of
    from gym_cv2x.report.table import for_terminal

    description = train(args.out, variants=variants, progress=True, **keywords).description
    usual = traits_of(description["config"]).usual_policy
    print(for_terminal(summary_of(description)))
    print(for_terminal(f"With intervals: {_command_to_compare(args, usual)}"))


def _command_to_compare(args: argparse.Namespace, usual_policy: str) -> str:
    """In the setting of the training, since the agent may run in no other."""
    words = ["gym-cv2x", "compare", *(["--task", args.task] if args.task else [usual_policy])]
    words.append(args.out)
    own_features = [name.strip() for name in (args.features or "").split(",") if ":" in name]
    options = {
        "--features": ",".join(own_features),
        "--adopters": args.learner_class,
        "--scenario": args.scenario,
        "--trace": args.trace,
        "--buildings": args.buildings,
    }
    for option, value in options.items():
        words += [option, value] if value else []
    words += ["--set", *args.set] if args.set else []
    command = shlex.join(map(str, words))
    return f"{command} (and any options that read the trace)" if args.trace else command
