"""The reconstructed discontinuous approximation of Li, Liu, Yang and Zhao."""

from cutprecond.methods.rda.method import Rda

__all__ = ["Rda"]
