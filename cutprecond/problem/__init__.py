"""Formulas and the data of the differential equation."""
