# Two interwoven phases, which both meet the box. The exact solution tests the method on this geometry.
title: A gyroid

parameters: {k: 2*pi, offset: 0.3}

geometry:
  box: [[0, 1], [0, 1], [0, 1]]
  level_set: sin(k*x)*cos(k*y) + sin(k*y)*cos(k*z) + sin(k*z)*cos(k*x) + offset

problem:
  type: interface
  coefficient: {inside: 1000, outside: 1}
  exact: {inside: sin(2*x + y)*z, outside: exp(x*y - z)}

preconditioner: [multigrid, amg]

refinement: {cells: 8, levels: 0..3}

check: {levels: 0..1}
