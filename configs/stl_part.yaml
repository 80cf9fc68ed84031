# A metal bracket in a poor conductor, with a temperature that rises along x. Lengths are in millimetres.
# Surfaces need libigl: `pip install libigl`.
title: A part from an STL file

geometry:
  box: [[-10, 70], [-25, 25], [-10, 55]]
  shape: {type: surface, file: data/bracket.stl}

problem:
  type: interface
  coefficient: {inside: 200, outside: 0.2}
  boundary: x

refinement: {cells: [16, 10, 13], levels: 0..2}

# output: {vtk: true}                    # for ParaView

check: {levels: 0..1}
