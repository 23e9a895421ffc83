"""The options with which `compare` and `sweep` take a user's own features, metrics and rivals."""

import argparse
import os
from typing import Any

from gym_cv2x.cli.options import one_or_list
from gym_cv2x.errors import InputError


def add_features_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--features",
        metavar="MODULE:NAME,...",
        help="your own features, for the checkpoints that were trained on them",
    )


def add_study_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("your own study")
    group.add_argument(
        "--reference",
        metavar="POLICY",
        help="of the differences (default: K = 30; standard under 802.11p)",
    )
    group.add_argument(
        "--adopters", metavar="ID,...", help="the vehicles, or the class, that run the policy"
    )
    group.add_argument("--background", metavar="POLICY", help="what the other vehicles run")
    group.add_argument(
        "--metric",
        metavar="MODULE:NAME",
        action="append",
        help="a function of the packet log, or a Metric; repeat it for several",
    )
    add_features_option(group)  # type: ignore[arg-type]
    group.add_argument("--log", action="store_true", help="write each run's packets in --out")
    group.add_argument("--log-senders", metavar="ID,...", help="log only these vehicles' packets")
    group.add_argument("--log-within-m", metavar="M", type=float, help="log only links this short")
    group.add_argument("--log-time-s", metavar="START,END", help="log only this time")


def study_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """What `add_study_options` read, and the policies, as keywords of `compare` and `sweep`."""
    cut = {"senders": _ids(args.log_senders), "within_m": args.log_within_m}
    cut["time_s"] = args.log_time_s and one_or_list("--log-time-s", args.log_time_s)
    cut = {name: value for name, value in cut.items() if value is not None}
    *policies, reference, background = with_features(
        [*args.policies, args.reference, args.background], args.features
    )
    return {
        "policies": policies or None,
        "reference": reference,
        "background": background,
        "adopters": _ids(args.adopters),
        "metrics": args.metric,
        "log": cut or args.log,
    }


def with_features(policies: list[Any], features: str | None) -> list[Any]:
    """The same, with each checkpoint loaded and given those features."""
    if features is None:
        return policies
    from gym_cv2x.policies.agents.agent import Agent
    from gym_cv2x.policies.names import NAMED

    is_checkpoint = [
        text is not None and text.partition(":")[0] not in NAMED and os.path.exists(text)  # noqa: PTH110
        for text in policies
    ]
    if not any(is_checkpoint):
        raise InputError("--features is for checkpoints, and none of the policies is one.")
    names = [name.strip() for name in features.split(",")]
    pairs = zip(policies, is_checkpoint, strict=True)
    return [Agent.load(text, names) if loads else text for text, loads in pairs]


def _ids(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]
