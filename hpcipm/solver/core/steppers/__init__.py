"""The ways to advance in time, one to a file."""

from hpcipm.case import Case
from hpcipm.solver.core.steppers.euler import ForwardEuler
from hpcipm.solver.core.steppers.heun import Heun
from hpcipm.solver.core.steppers.implicit import ImplicitEuler
from hpcipm.solver.core.steppers.runge_kutta import RungeKutta
from hpcipm.solver.core.steppers.steady import local_time_stepping
from hpcipm.solver.core.steppers.stepper import Stepper
from hpcipm.solver.setup.sizes import is_implicit

__all__ = ["RUNGE_KUTTA", "Stepper", "stepper_for"]

#: By `scheme.order`.
RUNGE_KUTTA: dict[int, type[RungeKutta]] = {
    1: ForwardEuler,
    2: Heun,
}


def stepper_for(case: Case) -> type[Stepper]:
    if is_implicit(case):
        return ImplicitEuler
    scheme = RUNGE_KUTTA[case.scheme.order]
    return local_time_stepping(scheme) if case.time.steady else scheme
