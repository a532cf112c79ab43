"""Scores, figures and reports. A package named `evaluate` would hide the function `ctrecon.evaluate`."""
