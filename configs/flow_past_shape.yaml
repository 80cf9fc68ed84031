# Slow flow through a channel. The velocity is 0 on the shapes, since `value` is left out.
title: Stokes flow past a wing and a cylinder

parameters: {tilt: 0.35}

geometry:
  box: [[0, 2], [0, 1]]
  shape:
    - type: curve                        # an ellipse, turned by `tilt`
      x: 0.7 + 0.3*cos(2*pi*t)*cos(tilt) + 0.08*sin(2*pi*t)*sin(tilt)
      y: 0.55 - 0.3*cos(2*pi*t)*sin(tilt) + 0.08*sin(2*pi*t)*cos(tilt)
    - {type: circle, center: [1.4, 0.35], radius: 0.12}

problem:
  type: stokes
  boundary: [4*y*(1 - y), 0]

refinement: {cells: [16, 8], levels: 0..3}

# output: {vtk: true}                    # for ParaView

check: {levels: 0..1, tolerances: {iterations: 1}}
