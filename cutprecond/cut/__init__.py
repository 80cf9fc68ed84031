"""How Γ cuts a mesh: classification, pieces, roots and quadrature rules. Geometry, with no basis functions."""
