"""Running many solves, and measuring them."""

from qubolab.studies.metrics import gap, gap_curves, time_to_match, time_to_target
from qubolab.studies.study import Study

__all__ = ["Study", "gap", "gap_curves", "time_to_match", "time_to_target"]
