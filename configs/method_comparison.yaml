# One problem through four methods, each with its default preconditioner. See efficiency.md and efficiency.png.
title: Four methods on one problem

parameters:
  alpha: 100
  phi: (x - 0.05)^2/0.5 + (y + 0.02)^2/0.25 - 1

geometry:
  box: [[-1, 1], [-1, 1]]
  level_set: phi

problem:
  type: interface
  coefficient: {inside: alpha, outside: 1}
  exact:                                 # neither u nor its flux jumps, as eifem needs
    inside: phi*sin(2*x + y)/alpha
    outside: phi*sin(2*x + y)

method:
  - cutfem
  - eifem
  - rda
  - cutdg
  - {type: cutfem, degree: 2, label: cutfem_2}
  - {type: rda, degree: 2, label: rda_2}

refinement: {cells: 16, levels: 0..4}
solver: {tolerance: 1e-10}

check: {levels: 0..2}
