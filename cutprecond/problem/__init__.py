"""Formulas, shapes and images, and the materials that they divide space into."""
