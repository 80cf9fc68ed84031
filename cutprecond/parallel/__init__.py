"""One case on many MPI ranks: each discretises a window of the grid, and keeps the rows that it owns."""
