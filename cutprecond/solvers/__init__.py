"""Linear systems, Krylov loops, spectra and preconditioners. Nothing here knows a mesh."""
