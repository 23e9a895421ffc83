"""The `gym-cv2x` command."""

import argparse
import contextlib
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence

from gym_cv2x._version import __version__
from gym_cv2x.cli import benchmark, compare, render, reproduce, sweep, trace, train, validate
from gym_cv2x.cli.options import FLEETS_ARE_FOR_TRAINING
from gym_cv2x.config import Config
from gym_cv2x.errors import InputError, MissingExtraError, UnsupportedNumbaError, plain_warning

COMMANDS = (compare, sweep, benchmark, reproduce, validate, train, render, trace)
USERS_MISTAKE = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="gym-cv2x", description="C-V2X mode-4 subchannel scheduling: simulate, compare, train."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.register(subparsers)
    args = _parse(parser, argv)
    if "" not in sys.path:
        sys.path.append("")  # for policies named module:attribute; last, so that it shadows nothing
    try:
        with _plain_warnings():
            return args.run(args) or 0
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, MissingExtraError, UnsupportedNumbaError, OSError) as error:
        print(f"gym-cv2x: error: {error}", file=sys.stderr)
        return USERS_MISTAKE
    except KeyboardInterrupt:
        print("gym-cv2x: interrupted", file=sys.stderr)
        return INTERRUPTED


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each warning, Python's or logged, as one line on standard error."""
    log, handler = logging.getLogger("gym_cv2x"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("gym-cv2x: warning: %(message)s"))
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda *w, **_: print(plain_warning(*w), end="", file=sys.stderr)
            yield
    finally:
        log.removeHandler(handler)


def _parse(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> argparse.Namespace:
    """Policies may stand after options too, which argparse does not allow by itself."""
    args, unknown = parser.parse_known_args(argv)
    for name in (word[2:].partition("=")[0] for word in unknown if word.startswith("--")):
        if name == "fleets":
            parser.error(FLEETS_ARE_FOR_TRAINING)
        field = name.replace("-", "_")
        if field in Config.__dataclass_fields__ and hasattr(args, "set"):
            parser.error(f"{field} is a parameter of the model. Give it as --set {field}=VALUE.")
    if unknown and (not hasattr(args, "policies") or any(word[:1] == "-" for word in unknown)):
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if hasattr(args, "policies"):
        args.set = getattr(args, "set", [])
        swallowed = [
            word for word in args.set[1:] if not re.match(r"\s*[\w-]+\s*=|[\d.,+\s-]*$", word)
        ]
        args.set = [word for word in args.set if word not in swallowed]
        args.policies += unknown + swallowed
    return args
