"""Rows of results as CSV files, tables and plots."""
