"""Block error curves: the chance of losing a packet, against its SINR."""

from gym_cv2x.config.error_curves.fitted import CURVES, DEFAULT_CURVE, SOURCES, WILAB, Logistic
from gym_cv2x.config.error_curves.table import ErrorTable, checked_curve

__all__ = ["CURVES", "DEFAULT_CURVE", "SOURCES", "WILAB", "ErrorTable", "Logistic", "checked_curve"]
