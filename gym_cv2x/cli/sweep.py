"""`gym-cv2x sweep`."""

import argparse
from typing import Any

from gym_cv2x.cli import options, own_study
from gym_cv2x.cli.trace import add_trace_options, buildings_from_options, trace_from_options

SOME_RUNS_FAILED = 1


def register(subparsers: Any) -> None:
    summary = "run a grid over policies, config fields, scenarios and seeds"
    parser = subparsers.add_parser("sweep", help=summary, description=summary)
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=options.POLICY_HELP)
    options.add_task_option(parser)
    options.add_baselines_option(parser)
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument(
        "--scenario",
        metavar="NAME,...",
        help="urban (default), highway, paper or manhattan",
        **repeatable,
    )
    parser.add_argument(
        "--trace", metavar="FILE", help="your own traffic; repeat it for several", **repeatable
    )
    options.add_set_option(parser, lists=True)
    parser.add_argument(
        "--adoption",
        metavar="SHARE,...",
        help=options.ADOPTION_HELP,
        **repeatable,
    )
    options.add_experiment_options(parser)
    own_study.add_study_options(parser)
    add_trace_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    keywords = options.config_fields(args.set, lists=True)
    for name in ("scenario", "adoption"):
        if texts := getattr(args, name):
            keywords[name] = options.one_or_list(name, ",".join(texts))
    traces = [trace_from_options(path, args) for path in args.trace]
    keywords["trace"] = traces or trace_from_options(None, args)
    keywords["task"], keywords["baselines"] = args.task, args.baselines
    keywords["buildings"] = buildings_from_options(args)

    from gym_cv2x.studies.comparing import sweep

    result = options.run_experiment(sweep, args, **keywords, **own_study.study_keywords(args))
    return 0 if result.complete else SOME_RUNS_FAILED
