"""What figures and tables call each metric, and the unit that they give it in."""

from typing import NamedTuple

from gym_cv2x.experiments.results import DIFFERENCE

# Each metric's name on an axis, its unit there, and the factor that gives that unit.
_BUILT_IN = {
    "prr_service": ("PRR service", "%", 100),
    "prr_raw": ("PRR raw", "%", 100),
    "prr_service_by_bin": ("PRR service by bin", "%", 100),
    "prr_raw_by_bin": ("PRR raw by bin", "%", 100),
    "prr_no_interference": ("PRR without interference", "%", 100),
    "prr_worst_5_percent": ("PRR of the worst 5%", "%", 100),
    "prr_adopters": ("PRR of the adopters", "%", 100),
    "prr_others": ("PRR of the others", "%", 100),
    "loss_half_duplex": ("Lost to half duplex", "%", 100),
    "loss_propagation": ("Lost to propagation", "%", 100),
    "loss_interference": ("Lost to interference", "%", 100),
    "gap_mean_s": ("Mean gap", "ms", 1000),
    "gap_p99_s": ("99% gap", "ms", 1000),
    "gap_p999_s": ("99.9% gap", "ms", 1000),
    "age_of_information_s": ("Age of information", "ms", 1000),
    "channel_busy_ratio": ("Channel busy ratio", "%", 100),
    "kept_share": ("Choices to keep", "%", 100),
    "replaced_share": ("Forbidden choices", "%", 100),
    "loss_dropped": ("Lost by being dropped", "%", 100),
    "loss_receiver_busy": ("Lost to a busy receiver", "%", 100),
    "latency_mean_s": ("Mean latency", "ms", 1000),
    "latency_p99_s": ("99% latency", "ms", 1000),
    "range_90_m": ("Range at 90% PRR", "m", 1),
    "dropped_share": ("Packets dropped", "%", 100),
    "airtime_share": ("Airtime", "%", 100),
    "channel_occupancy_ratio": ("Channel occupancy ratio", "%", 100),
    "transmissions_per_packet": ("Transmissions per packet", "", 1),
    "group_delivery_share": ("Delivered to the whole group", "%", 100),
    "score": ("Score", "", 1),
    "energy_j_per_s": ("Energy", "mJ/s", 1000),
}


class Quantity(NamedTuple):
    name: str
    unit: str
    scale: float

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def quantity_of(metric: str, reference: str) -> Quantity:
    """A user's own metric keeps its name and its scale."""
    measured = metric.removesuffix(DIFFERENCE)
    name, unit, scale = _BUILT_IN.get(measured, (measured, "", 1))
    if measured == metric:
        return Quantity(name, unit, scale)
    return Quantity(f"{name}: difference to {reference}", "pp" if unit == "%" else unit, scale)
