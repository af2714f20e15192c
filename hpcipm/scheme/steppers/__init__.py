"""The ways to advance, in time or towards a steady state."""

from hpcipm.case import Case
from hpcipm.case.course import Unsteady
from hpcipm.case.tables import choice
from hpcipm.errors import InputError
from hpcipm.scheme.steppers.bdf2 import Bdf2
from hpcipm.scheme.steppers.explicit import (
    ForwardEuler,
    Hancock,
    Heun,
    RungeKutta,
    local_time_stepping,
)
from hpcipm.scheme.steppers.implicit import ImplicitEuler
from hpcipm.scheme.steppers.stepper import Stepper

__all__ = ["STEPPERS", "Stepper", "stepper_for"]

#: By `scheme.stepper`.
STEPPERS: dict[str, type[Stepper]] = {
    "bdf2": Bdf2,
    "hancock": Hancock,
    "heun": Heun,
}


def stepper_for(case: Case) -> type[Stepper]:
    name = case.scheme.stepper
    name = name if name is None else choice("scheme.stepper", name, STEPPERS)
    course, is_linear = case.course, case.scheme.order == 2
    default = ForwardEuler if not is_linear else Heun if case.has_additions else Hancock
    scheme = STEPPERS[name] if name else default
    if isinstance(course, Unsteady):
        if scheme.needs().looks_ahead and case.has_additions:
            raise InputError(
                f'scheme.stepper = "{name}" would take viscosity and sources at first order in '
                'time. Remove it, to take "heun".'
            )
        if scheme.needs().implicit and not case.time.step:
            raise InputError(
                f'scheme.stepper = "{name}" is stable at any step, so it cannot choose one. '
                "Give time.step: about a fiftieth of the shortest period that matters."
            )
        return scheme
    if course.implicit:
        return ImplicitEuler
    if not issubclass(scheme, RungeKutta):
        raise InputError(
            f'scheme.stepper = "{name}" is implicit, and time.solver is "explicit". Remove either.'
        )
    # A steady state must not depend on the step, as Hancock's would.
    return local_time_stepping(Heun if is_linear and len(scheme.stages) == 1 else scheme)
