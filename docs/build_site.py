"""Build the manual as a site: `python docs/build_site.py [FOLDER]`, by default in `site`.

The pages are first copied in the layout of the repository, so that a link works in both places.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PUBLISHED = (
    *("*.md", "LICENSE", "docs/*.md", "docs/*.ipynb", "docs/*.css", "docs/images/*"),
    *("examples/*.md", "examples/*.py", "examples/*.toml", "agents/**/*.md", "benchmarks/*.md"),
    *("baselines/*.md", "baselines/results/**/*.*"),
)


def build(out: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for path in (path for pattern in PUBLISHED for path in ROOT.glob(pattern)):
            copy = Path(scratch, "pages", path.relative_to(ROOT))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
        shutil.copy(ROOT / "docs" / "mkdocs.yml", scratch)
        Path(scratch, "gym_cv2x").symlink_to(ROOT / "gym_cv2x")  # for the API's docstrings
        command = [sys.executable, "-m", "zensical", "build", "--strict"]
        subprocess.run(command, cwd=scratch, check=True)
        shutil.copytree(Path(scratch, "site"), out, dirs_exist_ok=True)


if __name__ == "__main__":
    build(Path(sys.argv[1] if len(sys.argv) > 1 else "site"))
