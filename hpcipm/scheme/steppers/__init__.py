"""The ways to advance in time, one to a file."""

from hpcipm.case import Case
from hpcipm.errors import InputError, suggestion
from hpcipm.scheme.cells.sizes import is_implicit, looks_ahead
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
STEPPERS: dict[str, type[RungeKutta]] = {
    "hancock": Hancock,
    "heun": Heun,
}


def stepper_for(case: Case) -> type[Stepper]:
    name = case.scheme.stepper
    if name is not None and name not in STEPPERS:
        raise InputError(f'scheme.stepper is "{name}". {suggestion(name, STEPPERS)}')
    if is_implicit(case):
        return ImplicitEuler
    if looks_ahead(case):
        return Hancock
    scheme = STEPPERS[name] if name else ForwardEuler
    if case.scheme.order == 2 and len(scheme.stages) == 1:
        scheme = Heun  # a steady state must not depend on the step, as Hancock's would
    return local_time_stepping(scheme) if case.time.steady else scheme
