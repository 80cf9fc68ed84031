"""The unfitted interior penalty method with a ghost penalty."""

from cutprecond.methods.cutdg.method import CutDg

__all__ = ["CutDg"]
