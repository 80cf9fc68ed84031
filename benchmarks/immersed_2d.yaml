# Poisson's equation with u given on a circle, by a multiplier.
geometry: {box: [[0, 1], [0, 1]], shape: {type: circle, center: [0.45, 0.45], radius: 0.21}}
problem: {type: immersed, exact: exp(x) * sin(9*y)}
refinement: {cells: 23}
