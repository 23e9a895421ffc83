"""Every format that users store, with its newest version. docs/formats.md describes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gym_cv2x.errors import InputError


class VersionError(InputError):
    """Something stored has no version that this release reads."""


class Format(NamedTuple):
    """Each stored object begins with the two fields of `header`. Every version stays readable."""

    name: str
    newest: int

    def header(self, version: int | None = None) -> dict[str, Any]:
        """Give an older version where that can hold the content, so older releases read it too."""
        return {"format": self.name, "format_version": version or self.newest}

    def is_named_by(self, stored: object) -> bool:
        name = stored.get("format") if isinstance(stored, Mapping) else None
        return isinstance(name, str) and name == self.name

    def version_of(self, stored: Mapping[str, Any], source: object) -> int:
        """The version of something of this format, if this release can read it."""
        version = stored.get("format_version")
        if type(version) is not int or version < 1:
            raise VersionError(f"{source} is damaged: format_version is not a version.")
        if version > self.newest:
            raise VersionError(
                f"{source} has format version {version}, and this gym-cv2x reads "
                f"up to version {self.newest}. Upgrade gym-cv2x."
            )
        return version


AGENT = Format("gym-cv2x agent", 3)
BENCHMARK = Format("gym-cv2x benchmark", 1)
COMPARISON = Format("gym-cv2x comparison", 3)
PACKET_LOG = Format("gym-cv2x packet log", 1)
REPRODUCTION = Format("gym-cv2x reproduction", 1)
SWEEP = Format("gym-cv2x sweep", 3)
SWEEP_SUMMARY = Format("gym-cv2x sweep summary", 1)
TRACE_REFERENCE = Format("gym-cv2x trace reference", 1)
VALIDATION = Format("gym-cv2x validation", 1)
