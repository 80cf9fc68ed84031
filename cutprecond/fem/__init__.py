"""Elements, quadrature, cutting and sparse assembly."""
