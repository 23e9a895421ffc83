"""Write the pages that are made from other sources: `python docs/generate.py`."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jupytext

from gym_cv2x import Config
from gym_cv2x.config.csma_fields import CSMA_FIELDS
from gym_cv2x.config.fields import values_of
from gym_cv2x.config.recipe import Recipe
from gym_cv2x.config.sidelink import SIDELINK_FIELDS

DOCS = Path(__file__).parent
INTRODUCTION = """# Parameters

<!-- Made by docs/generate.py from the declarations in the code. Edit those. -->

Every number of the model can be changed. This sets two, on the command line:

```sh
gym-cv2x compare --set tx_power_dbm=20 awareness_m=150
```

Each parameter is also a keyword of `gym.make`, `compare`, `sweep` and `train`, and a field of
`gym_cv2x.Config`. Its name ends in its unit. A value out of range is refused, and so is one that
has no meaning under the chosen model. One that other values leave without effect gets a warning.
Where the column of defaults is empty, the default depends on other parameters, and
`env.unwrapped.config` shows the value in use. [The glossary](glossary.md) explains the terms.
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
    "data_rate_mbps": "IEEE 802.11p",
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


def _protocol_order(field: dataclasses.Field[Any]) -> tuple[bool, bool]:
    """The parameters of all protocols come first, then the sidelink's, and then 802.11p's."""
    return field.name in CSMA_FIELDS, field.name in SIDELINK_FIELDS


def generated() -> dict[Path, str]:
    of_config = sorted(dataclasses.fields(Config), key=_protocol_order)
    fields = (*of_config, *dataclasses.fields(Recipe))
    return {
        DOCS / "parameters.md": parameters(fields),
        DOCS / "tutorial.ipynb": notebook(DOCS / "tutorial.md"),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
