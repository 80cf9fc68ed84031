"""The backend `petsc`: systems whose rows are spread over MPI ranks. Only a spec that asks for it imports this."""
