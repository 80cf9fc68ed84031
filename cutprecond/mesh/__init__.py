"""Implicit box grids and simplex meshes, with their refinement hierarchies."""
