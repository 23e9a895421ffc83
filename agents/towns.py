"""Invented towns with SUMO's traffic, to train on. They need the extra `sumo`.

Unlike in the built-in scenarios, vehicles queue at junctions, and their speeds change at whole
seconds, so that many send a CAM at once.
"""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely

import gym_cv2x

KERB_M = 12  # from the middle of a street to the houses


@functools.cache
def town(seed: int, trip_every_s: float) -> dict[str, Any]:
    """The keywords of an env on random streets, with a building on every block."""
    import sumo

    home = Path(sumo.SUMO_HOME)
    streets = "--rand --rand.iterations 120 --rand.min-distance 90 --rand.max-distance 220"
    steps = [
        ([home / "bin/netgenerate"], f"{streets} --tls.guess -o net.xml"),
        (
            [sys.executable, home / "tools/randomTrips.py"],
            f"-n net.xml --end 300 --period {trip_every_s} -r routes.xml",
        ),
        ([home / "bin/sumo"], "-n net.xml -r routes.xml --end 300 --fcd-output fcd.xml"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for program, options in steps:
            command = [*program, *options.split(), "--seed", str(seed)]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        trace = gym_cv2x.load_trace(Path(folder, "fcd.xml"), start_s=180)  # once it has filled
        network = ElementTree.parse(Path(folder, "net.xml"))
    places = {n.get("id"): (n.get("x"), n.get("y")) for n in network.iter("junction")}
    edges = [edge for edge in network.iter("edge") if edge.get("from")]
    ends = np.array([[places[edge.get(end)] for end in ("from", "to")] for edge in edges], float)
    roads = shapely.union_all(shapely.linestrings(ends))
    blocks = shapely.get_parts(roads.convex_hull.difference(roads.buffer(KERB_M, quad_segs=1)))
    return {"trace": trace, "buildings": list(blocks), "path_loss": "tr37885_urban"}
