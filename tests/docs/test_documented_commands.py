"""Every `gym-cv2x` command in the manual runs, on invented files and at a small size."""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import pytest
from traces.forms import fcd_xml, table

from gym_cv2x.cli import main

DOCS = Path(__file__).parents[2] / "docs"
SHORT = "--set warmup_s=0.1 duration_s=0.2"
SMALL = {  # a later option overrules the page's
    "compare": f"--seeds 1 --jobs 1 {SHORT}",
    "sweep": f"--seeds 1 --jobs 1 {SHORT}",
    "render": f"--out picture.gif {SHORT}",
    "train": f"--reservations 64 --rollout 64 --imitation-reservations 64 {SHORT} duration_s=1",
    "reproduce": f"--quick --seeds 1 {SHORT} duration_s=0.5",
    "trace": "",
}
# These have no small size, or need a cluster. Other tests run them; here they are only parsed.
ONLY_PARSED = re.compile(r"^gym-cv2x (benchmark|validate)|--scheduler|\$")


def commands_of(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return re.findall(r"^gym-cv2x .*", "".join(blocks).replace("\\\n", " "), re.M)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two streets on either side of a building, where and when the page's cut of Cologne is."""
    monkeypatch.chdir(tmp_path)
    rows = [
        (25200 + t, f"v{k}", 12600 + 10 * k + 9 * t, 13000 + 40 * (k % 2))
        for t in range(6)
        for k in range(60)
    ]
    shutil.copytree(DOCS.parent / "examples", "examples")
    shape = "12700,13010 12800,13010 12800,13030 12700,13030"
    texts = {
        "koln.tr cologne_0700.tr.gz": table(rows, None, " "),
        "fcd.xml.gz hersfeld.fcd.xml.gz": fcd_xml(rows),
        "poly.xml.gz hersfeld.poly.xml.gz": (
            f'<additional><poly id="a" type="building" shape="{shape}"/></additional>'
        ),
    }
    for names, text in texts.items():
        for name in names.split():
            Path(name).write_bytes(gzip.compress(text.encode()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in sorted(DOCS.glob("*.md")) if commands_of(page)], ids=lambda p: p.name
)
@pytest.mark.usefixtures("files", "no_figures")
def test_the_commands_of_a_page_run(page, monkeypatch):
    for command in commands_of(page):
        words = shlex.split(command.replace('"$SLURM_CPUS_PER_TASK"', "1"), comments=True)[1:]
        if words[0] == "train":
            pytest.importorskip("stable_baselines3")
        if ONLY_PARSED.search(command):
            with monkeypatch.context() as patch:
                patch.setattr("gym_cv2x.cli.options.run_experiment", stop)
                with pytest.raises(ParsedError):
                    main(words)
        else:
            if words[0] == "sweep":  # which takes each name only once
                words = [w for w in words if not w.startswith(("warmup_s=", "duration_s="))]
            assert not main(words + SMALL[words[0]].split()), command


class ParsedError(BaseException):
    pass


def stop(*arguments, **keywords):
    raise ParsedError
