"""Modules that a release named, or that its pickles name, under their old paths."""

import importlib
import importlib.abc
import importlib.util
import types
from collections.abc import Sequence
from importlib.machinery import ModuleSpec

HOMES = {
    "gym_cv2x.comparing": "gym_cv2x.studies.comparing",
    "gym_cv2x.features": "gym_cv2x.observe.layout",
    "gym_cv2x.paper": "gym_cv2x.studies.paper",
    "gym_cv2x.paper.reproducing": "gym_cv2x.studies.paper.reproducing",
    "gym_cv2x.path_loss": "gym_cv2x.config.path_loss",
    "gym_cv2x.ranking": "gym_cv2x.observe.ranking",
    "gym_cv2x.rewards": "gym_cv2x.measure.rewards",
    "gym_cv2x.validation": "gym_cv2x.studies.validation",
    "gym_cv2x.validation.validating": "gym_cv2x.studies.validation.validating",
}


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """For `sys.meta_path`. An old path gives a module with the public names of the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: types.ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in HOMES:
            return None
        is_package = any(other.startswith(f"{name}.") for other in HOMES)
        return importlib.util.spec_from_loader(name, self, is_package=is_package)

    def exec_module(self, module: types.ModuleType) -> None:
        names = vars(importlib.import_module(HOMES[module.__name__]))
        vars(module).update({name: names[name] for name in names if not name.startswith("_")})
