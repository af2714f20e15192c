"""Implicit steps in time beside explicit ones, on a gust that meets the example's airfoil."""

import shutil

import numpy as np

import hpcipm
from benchmarks import processes
from benchmarks.common import COLLOCATION, EXAMPLES, SCRATCH, Settings, print_table

CASE, START = EXAMPLES / "airfoil.toml", SCRATCH / "before-the-gust.h5"
STEPS = (2e-3, 1e-3, 5e-4)  # seconds
#: An updraught of 3% of the speed, which lasts for 0.04 s, or eleven chords.
GUST = COLLOCATION | {
    "initial": {"from": str(START)},
    "boundary.farfield": {
        "type": "farfield",
        "density": "rho_inf",
        "velocity": [
            "speed * cos(alpha)",
            "speed * (sin(alpha) + 0.03 * sin(pi * min(t / 0.04, 1))^2)",
        ],
        "pressure": "p_inf",
    },
    "time": {"end": 0.14},
}


def lift_history(result: hpcipm.Result) -> list[np.ndarray]:
    time, mean, variance = (
        result[f"numbers/lift/history/{k}"] for k in ("time", "mean", "variance")
    )
    return [time, mean, np.sqrt(variance)]


def row(name: str, settings: Settings, reference: list[np.ndarray]) -> list[str]:
    """The first run becomes the `reference`."""
    result = processes.run(GUST | settings, CASE).result
    time, *found = history = lift_history(result)
    reference += history * (not reference)
    gaps = (
        abs(values - np.interp(time, reference[0], exact)).max() / exact.max()
        for values, exact in zip(found, reference[1:], strict=True)
    )
    return [name, f"{result.step:,}", f"{result.loop_seconds:.1f}", *(f"{x:.1%}" for x in gaps)]


if __name__ == "__main__":
    shutil.copy(processes.run(COLLOCATION, CASE).result.path, START)
    runs: dict[str, Settings] = {"Explicit": {"output.history": 100}}
    for step in STEPS:
        runs[f"bdf2, {step:g} s"] = {
            "scheme.stepper": "bdf2",
            "time.step": step,
            "output.history": 1,
        }
    explicit: list[np.ndarray] = []
    print_table(
        ["Steps", "Count", "Seconds", "Largest gap in the mean lift", "In its standard deviation"],
        (row(name, settings, explicit) for name, settings in runs.items()),
    )
