# The problem that ngsxfem_cutfem.py solves with --dim 2.
parameters:
  X: x - 0.001
  Y: y - 0.002
  R: X^4 + Y^4
  u: (3*X^2*Y - Y^3) * (exp(1 - R) - 1)
geometry:
  box: [[-1.5, 1.5], [-1.5, 1.5]]
  level_set: sqrt(sqrt(R)) - 1
problem:
  coefficient: {inside: 1, outside: 10}
  exact: {inside: u, outside: u/10}
  jump: 0
  flux_jump: 0
refinement: {cells: 8}
solver: {tolerance: 1e-6}
output: {plots: false}
