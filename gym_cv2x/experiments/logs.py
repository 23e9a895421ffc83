"""The packet logs in an experiment's folder. Each joins the others once its run is known good."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from gym_cv2x.errors import DamagedFileError, InputError, MissingFileError, WriteError
from gym_cv2x.experiments.plan import RunId
from gym_cv2x.experiments.planning import Work
from gym_cv2x.experiments.store import Scratch, Store
from gym_cv2x.measure.log.cut import expected_size
from gym_cv2x.measure.log.parquet import announce, read_about


class StoredLogs:
    """It does nothing unless the work asks for logs.

    Attributes:
        missing: The runs whose log is still to be written.
    """

    def __init__(self, work: Work, store: Store | None) -> None:
        self._folders: dict[RunId, Path] = {}
        self.missing: set[RunId] = set()
        if not work.cuts or store is None:
            return
        self._folders = {run: store.log_folder(run).absolute() for run in work.plan.runs()}
        for run, folder in self._folders.items():
            try:
                cut, wanted = read_about(folder)["cut"], work.cuts[run.setting]._asdict()
            except (MissingFileError, DamagedFileError):
                cut = wanted = None
            if cut != wanted and not isinstance(store, Scratch):
                raise InputError(f"{folder} holds a packet log with another cut. Move it away.")
            if cut is None or cut != wanted or run not in store.finished:
                self.missing.add(run)
        sizes = {
            index: expected_size(work.scenarios[index], work.plan.seeds[0], work.cuts[index])
            for index in {run.setting for run in self.missing}
        }
        if sizes:
            shown = store.folder.parent if isinstance(store, Scratch) else store.folder
            announce((sizes[run.setting] for run in self.missing), shown)

    def unfinished_folders(self) -> dict[RunId, Path]:
        """Where each run writes."""
        return {run: _unfinished(folder) for run, folder in self._folders.items()}

    def keep(self, runs: Iterable[RunId]) -> None:
        for folder in (self._folders[run] for run in runs if self._folders):
            try:
                if folder.exists():
                    shutil.rmtree(folder)
                _unfinished(folder).rename(folder)
            except OSError as error:
                raise WriteError(error, folder) from None

    def remove_unfinished(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(_unfinished(folder), ignore_errors=True)


def _unfinished(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.partial")
