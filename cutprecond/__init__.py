"""An experiment runner for unfitted finite element methods and their preconditioners.

The names in `__all__` are public. Every submodule is private.
"""

from cutprecond.core.errors import InputError
from cutprecond.core.version import __version__
from cutprecond.study.script import run

__all__ = ["InputError", "__version__", "run"]
