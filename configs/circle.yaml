# A first study: run it with `cutprecond run circle.yaml`. `cutprecond list` shows every option.
title: Circle with a coefficient jump

parameters: {r: 0.6}                     # for any formula or number below

geometry:
  box: [[-1, 1], [-1, 1]]                # a third pair makes it 3D; or  mesh: square.msh
  level_set: sqrt(x^2 + y^2) - r         # negative inside

problem:
  type: interface                        # or fictitious, to solve inside only
  coefficient: {inside: 10, outside: 1}
  exact:                                 # the source, jumps and boundary values follow from it;
    inside: sin(pi*x)*sin(pi*y)          # without it, give `source`, `boundary`, `jump`, `flux_jump`
    outside: cos(2*pi*x)*cos(4*pi*y)

method: {type: cutfem, degree: 1}

preconditioner:                          # one column each in the table of iterations
  - multigrid
  - {type: split, label: P_A, bulk: exact, band: exact}

refinement: {cells: 8, levels: 0..5}     # cells per side at level 0; each level halves h

solver: {tolerance: 1e-8}

# measure: [condition]
# sweep:
#   problem.coefficient.inside: [1, 1e3, 1e6]
