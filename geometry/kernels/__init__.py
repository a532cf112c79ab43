"""Compiled loops. They see only arrays and never allocate."""
