"""Write the pages that are made from other sources: `python docs/generate.py`."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jupytext

from gym_cv2x import Config
from gym_cv2x.config.fields import values_of
from gym_cv2x.config.recipe import Recipe
from gym_cv2x.config.sidelink import SIDELINK_FIELDS

DOCS = Path(__file__).parent
INTRODUCTION = """# Parameters

<!-- Made by docs/generate.py from the declarations in the code. Edit those. -->

Each parameter is a keyword of `gym.make`, `compare`, `sweep` and `train`, a field of
`gym_cv2x.Config`, and a `--set NAME=VALUE`. Its name ends in its unit. A value out of range is
refused, and so is one that has no meaning under the chosen model. One that other values leave
without effect gets a warning. `env.unwrapped.config` shows the values in use.
[The model](model.md), [Channels](channels.md) and [Sidelink](sidelink.md) explain
the terms.
"""
HEADING_AT = {  # the first field of each
    "n_vehicles": "Traffic",
    "duration_s": "Time",
    "subchannels": "Scheduling",
    "tx_power_dbm": "Propagation",
    "nlos_shadowing_std_db": "Blocked links",
    "noise_dbm": "Reception",
    "awareness_m": "Metrics",
    "protocol": "Protocol and sidelink",
    "reservations": "Options of train",
}


def parameters(fields: Iterable[dataclasses.Field[Any]]) -> str:
    lines = [INTRODUCTION.rstrip()]
    for field in fields:
        if heading := HEADING_AT.get(field.name):
            lines += [
                f"\n## {heading}\n",
                "| Name | Default | Values | Meaning |",
                "| --- " * 4 + "|",
            ]
        default = "" if field.default is None else f"`{field.default!r}`".replace("'", '"')
        lines += [
            f"| `{field.name}` | {default} | {values_of(field)} | {field.metadata['meaning']} |"
        ]
    return "\n".join(lines) + "\n"


def notebook(page: Path) -> str:
    made = jupytext.reads(page.read_text("utf-8"), "md")
    made.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}
    }
    for number, cell in enumerate(made.cells):
        cell.id, cell.metadata = str(number), {}  # the same in every run
    return str(jupytext.writes(made, "ipynb")) + "\n"


def generated() -> dict[Path, str]:
    of_config = sorted(dataclasses.fields(Config), key=lambda field: field.name in SIDELINK_FIELDS)
    fields = (*of_config, *dataclasses.fields(Recipe))
    return {
        DOCS / "parameters.md": parameters(fields),
        DOCS / "tutorial.ipynb": notebook(DOCS / "tutorial.md"),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
