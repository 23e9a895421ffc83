"""A trace as plain data, so that an env's `spec` can be stored as JSON and made again."""

from collections.abc import Mapping
from typing import Any

from gym_cv2x import formats
from gym_cv2x.traces.trace import Trace

MOST_RECORDS_INSIDE = 1_000_000


class TraceReference(dict[str, Any]):
    """The arguments of `load_trace` that give a trace again. In this process it holds the trace."""

    trace: Trace | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "TraceReference":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return (dict, (dict(self),)) if self.trace is None else (reference_to, (self.trace,))


def reference_to(trace: Trace) -> TraceReference | Trace:
    """By its file if it has one, and else by its records. One that has too many stays as it is."""
    content, arguments = trace.content, trace.content.origin
    if arguments is None:
        if trace.n_records > MOST_RECORDS_INSIDE:
            return trace
        x_m, y_m = content.xy_m.T.tolist()
        ids = [content.ids[vehicle] for vehicle in content.vehicles.tolist()]
        columns = {"time": content.times_s.tolist(), "id": ids, "x": x_m, "y": y_m}
        arguments = {"source": columns, "coordinates": "metres", "max_gap_s": content.max_gap_s}
        arguments["check"] = False  # it has been through that
    reference = TraceReference(
        **formats.TRACE_REFERENCE.header(), sha256=trace.sha256, arguments=arguments
    )
    if content.origin is None and content.types:
        # Not as a column, by which a SUMO bicycle would be left out when it is read again.
        reference["types"] = list(content.types)
    reference.trace = trace
    return reference


def is_reference(source: Any) -> bool:
    return formats.TRACE_REFERENCE.is_named_by(source)


def arguments_of(reference: Mapping[str, Any]) -> dict[str, Any]:
    formats.TRACE_REFERENCE.version_of(reference, "The name of this trace")
    return dict(reference["arguments"])
