"""The finite element spaces: which unknowns a cell has, and their basis functions."""
