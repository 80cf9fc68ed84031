# The spec of the result folder and the reference beside it, all in format 1. They stand for users' files: never make them anew.
version: 1
title: A circle
geometry:
  box: [[-1, 1], [-1, 1]]
  shape: {type: circle, center: [0.01, 0.02], radius: 0.6}
problem:
  type: interface
  coefficient: {inside: 1, outside: 1}
  exact: {inside: sin(x*y), outside: cos(x)}
preconditioner: [multigrid, sgs]
refinement: {cells: 6, levels: 0..1}
sweep:
  problem.coefficient.inside: [10]
