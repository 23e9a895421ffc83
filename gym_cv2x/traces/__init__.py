"""Vehicle traces from SUMO, tables, ns-2 and Python. See docs/traces.md."""

from gym_cv2x.traces.loading import load_trace
from gym_cv2x.traces.trace import Trace

__all__ = ["Trace", "load_trace"]
