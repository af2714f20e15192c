"""Cases whose numbers are known as functions of their one input."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hpcipm
from benchmarks.problems import flows, shapes, viscous

EXAMPLES = Path(hpcipm.__file__).parent / "examples"


class Known(NamedTuple):
    case: hpcipm.Case
    #: From a value of the input to each number.
    truth: Callable[[float], dict[str, float]]

    def statistics(self) -> dict[tuple[str, str], float]:
        (distribution,) = self.case.random.values()
        rows = [self.truth(x) for x in distribution.quantile((np.arange(400) + 0.5) / 400)]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return {(n, s): getattr(v, s)() for n, v in columns.items() for s in ("mean", "std")}


def _example(name: str, settings: dict[str, Any], **numbers: str) -> hpcipm.Case:
    return hpcipm.load_case(EXAMPLES / f"{name}.toml", settings | {"output": {"numbers": numbers}})


def ramp() -> Known:
    case = _example("wedge", {}, load="average(pressure, ramp)", push="force_x(ramp)")
    slope = np.tan(np.radians(10))
    return Known(
        case, lambda m: {"load": (p := shapes.oblique_shock_pressure(m)), "push": p * slope}
    )


def sloped_ramp() -> Known:
    case = _example("wedge", shapes.RAMP | {"scheme.order": 2}, load="average(pressure, ramp)")
    return Known(case, lambda turn: {"load": shapes.oblique_shock_pressure(2, turn)})


def cone() -> Known:
    numbers = {"skin": "at(pressure, skin)", "drag": "force_x(cone)"}
    case = hpcipm.load_case(flows.cone_tables(24), {"scheme.order": 2, "output.numbers": numbers})
    pressure = np.polynomial.Chebyshev.interpolate(
        np.vectorize(lambda xi: flows.cone_pressure(2 + 0.2 * xi, 15)), 6
    )
    area = np.pi * flows.CONE_SLOPE**2
    return Known(case, lambda xi: {"skin": pressure(xi), "drag": pressure(xi) * area})


def nozzle() -> Known:
    case = _example("rocket", flows.EXACT_ROCKET, flow="mass_flow(exit)")
    gamma, radius = 1.22, 2.0  # of the wall's bend, in throat radii
    flux = np.sqrt(gamma / (360 * 3200) * (2 / (gamma + 1)) ** ((gamma + 1) / (gamma - 1)))
    # Kliegel and Levine's (1969) discharge coefficient.
    series = [(754 * gamma**2 - 757 * gamma + 3633) / 276480, -(8 * gamma - 27) / 2304, 1 / 96]
    discharge = 1 - (gamma + 1) / (1 + radius) ** 2 * np.polyval(series, 1 / (1 + radius))
    return Known(case, lambda p0: {"flow": discharge * p0 * flux * np.pi * 0.02**2})


def subcritical() -> Known:
    drag = "(force_x(airfoil) * cos(alpha) + force_y(airfoil) * sin(alpha)) / q"
    case = _example("airfoil", {"constants.speed": "0.5 * sqrt(1.4 * p_inf / rho_inf)"}, drag=drag)
    return Known(case, lambda _: {"drag": 0.0})


def blasius() -> Known:
    """The friction at the plate's middle, where the edges' corrections are below 0.1%."""
    tables = viscous.plate(1e6, viscous.plate_mesh(32, 24, 1e-4, 1, 1, "blasius.su2"))
    numbers = {"cf": "integral(shear_x * sin(pi * x)^4, plate) / q"}
    settings = {"random": viscous.XI, "equations.viscosity": "2.8e-7 * (1 + 0.3 * xi)"}
    settings |= {"method": {"degree": 2, "nodes": 4}, "output.numbers": numbers}
    x = (np.arange(2000) + 0.5) / 2000
    weight = np.mean(0.664 * 0.9985 * np.sin(np.pi * x) ** 4 / np.sqrt(1e6 * x))  # at Mach 0.2
    return Known(
        hpcipm.load_case(tables, settings), lambda xi: {"cf": weight * (1 + 0.3 * xi) ** 0.5}
    )


def _tube(case: hpcipm.Case, quantity: str) -> Known:
    """Of integrals that the exact Riemann solution gives."""
    (low, high), (name,) = case.mesh.interval, case.random
    x, system = low + (high - low) * (np.arange(20000) + 0.5) / 20000, case.system(1)
    numbers = {"square": f"average({quantity}^2)", "moving": "average(velocity^2)"}

    def truth(value: float) -> dict[str, float]:
        variables = {name: value, "x": x, "t": 0.0}
        start = np.array([parts[0](variables) + 0 * x for parts in case.initial.values()])
        jump = x[(start != start[:, :1]).any(axis=0).argmax()] - 0.5 * (x[1] - x[0])
        w = system.riemann(start[:, :1], start[:, -1:], (x - jump) / case.time.end)
        return {"square": np.mean(w[0] ** 2), "moving": np.mean(w[1] ** 2)}

    return Known(hpcipm.load_case(case.to_dict(), {"output": {"numbers": numbers}}), truth)


def sod() -> Known:
    return _tube(
        hpcipm.load_case(EXAMPLES / "sod.toml", {"mesh.cells": 200, "time.cfl": 0.75}), "density"
    )


def strong_tube() -> Known:
    left = {
        "constants.left": "x < 0.5",
        "initial.pressure": "where(left, 10 * (1 + 0.5 * xi), 0.1)",
    }
    return _tube(
        hpcipm.load_case(
            flows.TUBE, left | {"scheme.order": 2, "time.end": 0.05, "mesh.cells": 100}
        ),
        "density",
    )


def dam_break() -> Known:
    return _tube(hpcipm.load_case(EXAMPLES / "dam-break.toml", {"mesh.cells": 200}), "depth")


CASES = ramp, sloped_ramp, cone, nozzle, subcritical, blasius, sod, strong_tube, dam_break
