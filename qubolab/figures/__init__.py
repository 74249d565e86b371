"""Plots: a table goes in, a plotly figure in the house style comes out.

Column names become axis titles, so they should carry the units.
"""

from qubolab.figures.charts import bars, heatmap, lines
from qubolab.figures.figure import side_by_side
from qubolab.figures.networks import network, tree

__all__ = ["bars", "heatmap", "lines", "network", "side_by_side", "tree"]
