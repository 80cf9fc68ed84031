"""The fast paths of a box grid, where whole cells are all alike. `assemble` and `integrate` take them by themselves."""
