"""Builds the site in the layout of the repository, so that a link works in both."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PATTERNS = ("*.md", "LICENSE", "examples/*.md", "examples/*.py", "agents/**/*.md")
PATTERNS += (
    "examples/*.toml",
    "docs/*.md",
    "docs/*.ipynb",
    "docs/*.css",
    "docs/images/*",
    "baselines/*.md",
    "baselines/results/**/*.*",
)


def on_files(files: Files, config: Any) -> Files:
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path.relative_to(ROOT) for each in PATTERNS for path in ROOT.glob(each))
    where = (str(ROOT), config.site_dir, config.use_directory_urls)
    return Files([*of_theme, *(File(path.as_posix(), *where) for path in paths)])
