"""The one solver and the one loop that all iterative methods share."""
