"""The unfitted interior penalty form on discontinuous polynomials, which `rda` and `cutdg` share."""
