"""Run `reproduce`, and keep its report, its figures and the values of Fig. 4."""

import tempfile
from pathlib import Path

from common import keep, setting

from gym_cv2x.studies.paper.reproducing import reproduce

if __name__ == "__main__":
    run = setting(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        print(reproduce(trace=run.trace, seeds=run.seeds, jobs=run.jobs, out=scratch, **run.config))
        pictures = [path.name for path in Path(scratch).glob("*.png")]
        names = ["report.md", "figure_4.csv", "claims.csv", *pictures]
        keep(Path(scratch), run.folder, {name: name for name in names})
