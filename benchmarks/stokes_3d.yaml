# Stokes flow with u given on a sphere, by a multiplier.
geometry: {box: [[0, 1], [0, 1], [0, 1]], shape: {type: sphere, center: [0.5, 0.5, 0.5], radius: 0.2}}
problem:
  type: stokes
  exact: {velocity: [sin(5*y) * z, cos(5*z + x), exp(x - y)], pressure: sin(x + y*z)}
refinement: {cells: 3}
