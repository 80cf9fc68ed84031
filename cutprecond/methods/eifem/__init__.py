"""The enriched immersed finite element method of Jo, Kwak and Lee."""

from cutprecond.methods.eifem.method import Eifem

__all__ = ["Eifem"]
