"""Dealings with remote hardware: what counts as remote, and the gate on spending there."""
