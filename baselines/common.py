"""The two settings that every published baseline is run in, and the scripts' options."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

RESULTS = Path(__file__).parent / "results"
COLOGNE_EQUIPPED_SHARE = 0.6


class Setting(NamedTuple):
    folder: Path
    trace: Path | None  # None for the built-in `paper` scenario
    config: dict[str, Any]
    seeds: int
    jobs: int

    @property
    def scenario(self) -> str | None:
        return "paper" if self.trace is None else None


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--out", type=Path, default=RESULTS, help="default: baselines/results")
    options.add_argument("--quick", action="store_true", help="a trial of seconds; needs --out")
    options.add_argument("--jobs", type=int, default=1, help="processes")
    return options


def parsed(options: argparse.ArgumentParser) -> argparse.Namespace:
    args = options.parse_args()
    if args.quick and args.out == RESULTS:
        options.error("--quick needs --out, or it would replace the published results")
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def setting(description: str | None) -> Setting:
    """From the command line. Cologne has a fifth of the vehicles, so it gets more seeds."""
    options = parser(description)
    options.add_argument("--cologne", type=Path, help="this trace, instead of the paper scenario")
    args = parsed(options)
    config: dict[str, Any]
    if args.cologne:
        name, seeds, config = "cologne", 10, {"equipped_share": COLOGNE_EQUIPPED_SHARE}
    else:
        name, seeds, config = "paper", 5, {"n_vehicles": 100} if args.quick else {}
    if args.quick:
        seeds, config = 2, config | {"duration_s": 1, "warmup_s": 0.5}
    (args.out / name).mkdir(exist_ok=True)
    return Setting(args.out / name, args.cologne, config, seeds, args.jobs)


def keep(scratch: Path, folder: Path, names: dict[str, str]) -> None:
    """Copy some of a command's files, by their new names. Fewer colours keep a PNG small."""
    from PIL import Image

    for name, source in names.items():
        if name.endswith(".png"):
            with Image.open(scratch / source) as picture:
                few_colours = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
            few_colours.save(folder / name, optimize=True)
        else:
            (folder / name).write_bytes((scratch / source).read_bytes())
