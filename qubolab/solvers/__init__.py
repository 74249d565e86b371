"""The solvers, their registry, and the run control that they share."""
