"""What a preconditioner is."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from cutprecond.core.options import Labelled, Registry
from cutprecond.solvers.operator import Assembled
from cutprecond.solvers.system import Apply, Iteration, System


class Preconditioner(Labelled):
    """The options of a symmetric preconditioner, which can build it for a system."""

    needs: ClassVar[tuple[str, ...]] = ()
    """What the method must offer, such as named subspaces."""

    @abstractmethod
    def build(self, system: System) -> Apply: ...

    def prepare(self, system: System) -> Iteration:
        """Set up the solve of a system."""
        return Iteration(Assembled(system.matrix), system.rhs, self.build(system))


PRECONDITIONERS = Registry[Preconditioner]("preconditioner")
AnyPreconditioner = Annotated[Preconditioner, PRECONDITIONERS]
