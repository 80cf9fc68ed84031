"""Compiled, threaded operations on sparse matrices and vectors."""
