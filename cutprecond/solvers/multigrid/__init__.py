"""Multigrid cycles and their hierarchies."""
