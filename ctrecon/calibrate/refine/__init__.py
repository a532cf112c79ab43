"""Fit a scan's geometry to its own data. `docs/calibration.md` explains the method."""
