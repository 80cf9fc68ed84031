"""What the preconditioners of saddle point systems share."""
