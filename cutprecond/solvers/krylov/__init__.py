"""The Krylov loops, and the rule that stops them."""
