"""Rows of results as CSV files, tables and plots."""

import cutprecond.methods
import cutprecond.solvers.preconditioners  # noqa: F401 (both declare result columns)
