"""The manual's shell recipes that need other programs run as they stand, in bash."""

import contextlib
import gzip
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import gym_cv2x

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the recipes are for a POSIX shell")
DOCS = Path(__file__).parents[2] / "docs"


def blocks_of(page, holding):
    blocks = re.findall(r"^```sh\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
    return [block for block in blocks if re.search(holding, block)]


def run(script, folder, stand_ins, **variables):
    """`stand_ins` are shell functions by name. Whatever the script leaves running is stopped."""
    functions = "".join(f"{name}() {{ {body}; }}\n" for name, body in stand_ins.items())
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["bash", "-e", "-o", "pipefail", "-c", functions + script]
    environment = os.environ | variables | {"PATH": path}
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True) as shell:
        try:
            assert shell.wait(timeout=300) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "block", blocks_of("sweeps.md", "dask |SBATCH"), ids=["dask", "one node", "several nodes"]
)
def test_a_cluster_recipe_finishes_its_sweep(block, tmp_path):
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    local = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    stand_ins = {
        "gym-cv2x": 'command gym-cv2x "$@" --seeds 1 --set n_vehicles=20 duration_s=0.2',
        "dask": f'if [ "$1" = scheduler ]; then command dask "$@" {local} --port {port}; '
        f'else command dask "$@" {local} --nworkers 1; fi',
        "srun": '"$@"',
    }
    variables = {"SLURM_CPUS_PER_TASK": "1", "SLURM_JOB_ID": "7"}
    run(block.replace(":8786", f":{port}"), tmp_path, stand_ins, **variables)
    result = gym_cv2x.Sweep.load(tmp_path / "results")
    assert result.complete and len(result.to_dict()["results"]) == 6


def test_the_cut_of_cologne_is_the_one_that_results_are_given_on(shared, tmp_path):
    cut, earlier = (
        gzip.decompress((shared / "traces" / name).read_bytes()).decode()
        for name in ("cologne_0700.tr.gz", "cologne_0500.tr.gz")
    )
    just_outside = ["25200 a 13000 13000", "25276 a 13000 13000", "25210 b 12499.9 13000"]
    just_outside += ["25210 c 14500.1 13000", "25210 d 13000 11999.9", "25210 e 13000 14000.1"]
    whole = earlier + "".join(f"{row} 1.0\n" for row in just_outside) + cut
    (tmp_path / "koln-pruned.tr").write_text(whole)
    run(*blocks_of("real-traffic.md", "^awk"), tmp_path, {})
    assert gzip.decompress((tmp_path / "cologne_0700.tr.gz").read_bytes()).decode() == cut


@pytest.mark.slow
def test_the_recipe_for_bad_hersfeld_makes_its_trace(shared, tmp_path):
    sumo_home = pytest.importorskip("sumo").SUMO_HOME
    shutil.copy(shared / "reference" / "hersfeld.net.xml.gz", tmp_path)
    run(*blocks_of("real-traffic.md", "randomTrips"), tmp_path, {}, SUMO_HOME=sumo_home)
    made, given = (
        gym_cv2x.load_trace(folder / "hersfeld.fcd.xml.gz")
        for folder in (tmp_path, shared / "reference")
    )
    assert made == given


@pytest.mark.slow
def test_the_recipe_for_bologna_records_its_hundred_seconds(tmp_path):
    """On a stand-in for the scenario: one street, and a car every ten seconds."""
    pytest.importorskip("sumo")
    (tmp_path / "cars.rou.xml").write_text(
        '<routes><flow id="car" from="A0B0" to="A0B0" begin="0" end="3600" period="10"/></routes>'
    )
    (tmp_path / "run.sumocfg").write_text(
        '<configuration><net-file value="street.net.xml"/><route-files value="cars.rou.xml"/>'
        "</configuration>"
    )
    street = "--grid --grid.x-number 2 --grid.y-number 1 --grid.length 500 -o street.net.xml"
    (recipe,) = blocks_of("real-traffic.md", "run.sumocfg")
    run(f"netgenerate {street}\n{recipe}", tmp_path, {})
    trace = gym_cv2x.load_trace(tmp_path / "bologna.fcd.xml.gz")
    assert (trace.start_s, trace.end_s) == (1800, 1899)
