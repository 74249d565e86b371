import numpy as np
import pandas as pd
import pytest

from qubolab import figures


@pytest.mark.parametrize("gap", [0.0, 3.0])
def test_a_flat_curve_on_a_log_axis_has_ticks_far_enough_apart_to_read(gap):
    table = pd.DataFrame({"time": [0.1, 1.0], "gap": gap})
    axis = figures.lines(table, "time", "gap", log="y", floor=1e-3).layout.yaxis
    assert np.diff(np.log10(axis.tickvals)).min() > 0.3
