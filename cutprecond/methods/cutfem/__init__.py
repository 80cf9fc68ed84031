"""CutFEM with Nitsche's method and a ghost penalty, after Gross and Reusken."""

from cutprecond.methods.cutfem.method import CutFem

__all__ = ["CutFem"]
