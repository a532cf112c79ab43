"""Projection methods for linear equations and inequalities, and the problems that the paper solves with them."""
