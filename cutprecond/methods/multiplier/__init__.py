"""The fictitious domain method with a Lagrange multiplier on Γ, after Benzi, Feder, Heltai and Mugnaioni."""

from cutprecond.methods.multiplier.method import Multiplier

__all__ = ["Multiplier"]
