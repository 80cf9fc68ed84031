"""The discretisations, one package each: problem and mesh to `System`, and solution to errors."""

from cutprecond.methods import cutdg, cutfem, eifem, rda
from cutprecond.methods.base import METHODS, AnyMethod, Discretisation, Method, Setting

__all__ = ["METHODS", "AnyMethod", "Discretisation", "Method", "Setting", "cutdg", "cutfem", "eifem", "rda"]
