"""Condition numbers and eigenvalues."""
