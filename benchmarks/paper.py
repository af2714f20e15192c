"""Redraws the paper's figures into docs/figures, and prints the numbers behind its claims.

The paper has no guard, so all runs here go without it.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

import hpcipm
from benchmarks import common
from benchmarks.common import (
    COLLOCATION,
    HIGH_DENSITY,
    NOZZLE,
    SOD,
    UNFILTERED,
    UNGUARDED,
    Settings,
    Source,
    exact,
    print_table,
    save_figure,
)
from hpcipm.analysis.measures import errors, reference_statistics
from hpcipm.analysis.plots import field_figure
from hpcipm.arrays import Floats

STEPS = {"time.step": 1.4e-4}
IPM = UNFILTERED | {"method.regularization": 0}
SHOCK = (0.7, 0.8)


def solved(source: Source, settings: Settings) -> hpcipm.Result:
    return common.solved(source, {**UNGUARDED, **settings})


def converted(strength: float, degree: int, order: int) -> float:
    """An exponential strength on the scale of the authors' code, on the scale of their text."""
    return strength * np.log(5e-324) / np.log(2.0**-52) * (degree / (degree + 1)) ** order


def fokker_planck(strength: float) -> Settings:
    return {"filter.name": "fokker-planck", "filter.strength": strength, "method.regularization": 0}


def gains(degree: int, step: float, **table: object) -> Floats:
    case = hpcipm.load_case(
        SOD, {"method.degree": degree, "method.nodes": degree + 1, "filter": table}
    )
    per_step, per_time = case.filter.log_gains(case.random_space())
    return np.exp(per_step + step * per_time)


def realizable_set() -> None:
    """With û_0 = 1, positive functions on [-1, 1] fill the hull of the curve (φ_1, φ_2)."""
    xi = np.append(np.linspace(-1, 1, 401), -1)
    edge = np.array([3**0.5 * xi, 5**0.5 * (3 * xi**2 - 1) / 2])
    figure, rows = Figure((9, 3.8), layout="constrained"), []
    for axes, name in zip(
        figure.subplots(1, 2, sharey=True), ("exponential", "fokker-planck"), strict=True
    ):
        axes.fill(*edge, color="0.88", label="realizable")
        for strength in (0.05, 0.1, 0.2, 0.3):
            first, second = gains(2, 0.1, name=name, strength=strength, order=7)[1:, None] * edge
            axes.plot(first, second, lw=1.2, label=f"λ = {strength}")
            mean, square = first / 3**0.5, (2 * second / 5**0.5 + 1) / 3  # of ξ and ξ²
            rows.append([name, strength, f"{np.minimum(square - mean**2, 1 - square).min():.3f}"])
        axes.set(title=f"after the {name} filter", xlabel="$û_1$", ylabel="$û_2$")
    axes.legend(fontsize="small", loc="lower right")
    save_figure(figure, "realizable-set")
    print_table(["filter", "strength", "margin (negative: not realizable)"], rows)


def filter_functions() -> None:
    figure = Figure((9, 3.4), layout="constrained")
    matched = 0.04 * 110 / (0.04 * -np.log(2.0**-52))  # the top gains agree at this step
    for axes, step in zip(figure.subplots(1, 2, sharey=True), (12.5, matched), strict=True):
        axes.plot(
            gains(10, step, name="fokker-planck", strength=0.04), "ko--", label="Fokker-Planck"
        )
        for order in (2, 4, 7, 10):
            axes.plot(
                gains(10, step, name="exponential", strength=0.04, order=order),
                ".-",
                label=f"exponential, α = {order}",
            )
        axes.set(title=f"λ = 0.04, Δt = {step:.3g}", xlabel="mode", ylabel="gain")
    axes.legend(fontsize="small")
    save_figure(figure, "filter-functions")


def tube(
    name: str,
    source: Source,
    runs: Mapping[str, Settings],
    quantities: Sequence[str],
    zoom: tuple[float, float],
) -> None:
    results = {label: solved(source, STEPS | settings) for label, settings in runs.items()}
    first = next(iter(results.values()))
    x, truth = first.centroids[:, 0], exact(first)
    figure = Figure((10, 5.4 * len(quantities)), layout="constrained")
    panels = [(quantity, group) for quantity in quantities for group in ("mean", "variance")]
    for row, (quantity, group) in zip(figure.subplots(len(panels), 2), panels, strict=True):
        for axes, (low, high) in zip(row, ((0.2, 0.85), zoom), strict=True):
            shown = (low <= x) & (x <= high)
            for label, result in results.items():
                axes.plot(x[shown], result[group][quantity][shown], lw=1.1, label=label)
            axes.plot(x[shown], getattr(truth, group)[quantity][shown], "k--", lw=1, label="exact")
            axes.set_title(f"{group} of the {quantity}" + ", at the shock" * (axes is row[1]))
    figure.axes[0].legend(fontsize="small")
    save_figure(figure, name)

    rows, fan = [], (x > 0.28) & (x < 0.5)
    for label, result in results.items():
        whole, shock = (errors(result, truth, window)["density"] for window in (None, zoom))
        variances = result.variance["density"], truth.variance["density"]
        rows.append(
            [
                label,
                *(
                    f"{value:.2e}"
                    for value in (
                        whole["l1_mean"],
                        whole["l1_variance"],
                        shock["rms_mean"],
                        shock["rms_variance"],
                    )
                ),
                *(f"{shock[key]:.3g}" for key in ("delta_mean", "delta_variance")),
                *(
                    f"{variances[0][part].sum() / variances[1][part].sum():.2f}"
                    for part in (fan, x > 0)
                ),
            ]
        )
    print_table(
        [
            name,
            "L1 mean",
            "L1 variance",
            "RMS mean",
            "RMS variance",
            "δ_E",
            "δ_Var",
            "variance kept: fan",
            "all",
        ],
        rows,
    )


def regularization() -> None:
    runs = {
        f"η = {eta:g}": UNFILTERED | {"method.regularization": eta} for eta in (1e-2, 1e-3, 1e-7, 0)
    }
    tube("regularization", SOD, runs, ["density"], SHOCK)


def sod() -> None:
    runs = {"IPM": IPM, "exponential 2": {"filter.strength": 2}, "exponential 15.93": {}}
    runs |= {"Fokker-Planck 5e-5": fokker_planck(5e-5), "collocation, 30 nodes": COLLOCATION}
    tube("sod", SOD, runs, ["density", "momentum"], SHOCK)


def high_density() -> None:
    runs = {"IPM": IPM, "exponential 15.93": {}, "Fokker-Planck 1e-5": fokker_planck(1e-5)}
    tube(
        "high-density",
        HIGH_DENSITY,
        runs | {"collocation, 30 nodes": COLLOCATION},
        ["density"],
        (0.53, 0.72),
    )


def strengths(
    name: str,
    measure: Callable[[Settings], Mapping[str, float]],
    sweeps: Mapping[str, Sequence[Settings]],
) -> None:
    figure, plain, rows = Figure((3.6 * len(sweeps) + 1, 5), layout="constrained"), measure(IPM), []
    for column, (title, runs) in zip(
        figure.subplots(2, len(sweeps), sharey="row").T, sweeps.items(), strict=True
    ):
        values, found = [run["filter.strength"] for run in runs], [measure(run) for run in runs]
        for axes, key, label in zip(
            column, ("delta_mean", "delta_variance"), ("δ_E", "δ_Var"), strict=True
        ):
            curve = [row[key] for row in found]
            axes.semilogx(values, curve, "o-", label="filtered")
            axes.tick_params(which="minor", labelbottom=False)
            axes.axhline(plain[key], color="black", ls="--", lw=1, label="IPM")
            axes.set(title=f"{label}, {title}", xlabel="strength")
            rows.append(
                [
                    title,
                    label,
                    f"{plain[key]:.3g}",
                    f"{min(curve):.3g}",
                    f"{values[np.argmin(curve)]:.3g}",
                ]
            )
    figure.axes[0].legend(fontsize="small")
    save_figure(figure, name)
    print_table([name, "measure", "unfiltered", "least", "at strength"], rows)


def sod_strengths() -> None:
    def measure(settings: Settings) -> Mapping[str, float]:
        result = solved(SOD, STEPS | settings)
        return errors(result, exact(result), SHOCK)["density"]

    exponential = [
        {"filter.strength": converted(value, 10, 10)} for value in 2.0 ** np.arange(-3, 7)
    ]
    realizable = [
        fokker_planck(value) for value in (5e-6, 1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3)
    ]
    strengths("sod-strengths", measure, {"exponential": exponential, "Fokker-Planck": realizable})


def nozzle_errors(settings: Settings) -> Mapping[str, float]:
    result, reference = (
        solved(NOZZLE, settings),
        solved(NOZZLE, COLLOCATION | {"method.nodes": 100}),
    )
    return errors(result, reference_statistics(reference, result))["density"]


def nozzle() -> None:
    runs = {
        "collocation, 100 nodes": COLLOCATION | {"method.nodes": 100},
        "filtered IPM": {},
        "IPM": IPM,
    }
    figure = field_figure(
        [solved(NOZZLE, settings) for settings in runs.values()], window=(-1.2, 4, -2.4, 2.4)
    )
    for axes, label in zip(figure.axes, [*runs] * 2, strict=False):
        axes.set_title(f"{label}: {axes.get_title().split()[0]}")
    save_figure(figure, "nozzle-methods")
    figure = field_figure([solved(NOZZLE, {})], window=(-3, 6))
    for axes, title in zip(
        figure.axes, ("mean of the density", "variance of the density"), strict=False
    ):
        axes.set_title(title)
    figure.set_size_inches(6.2, 6.6)
    save_figure(figure, "nozzle")
    runs = {"IPM": IPM, "erfc 0.9": {}, "collocation, 16 nodes": COLLOCATION}
    for value in (0.045, converted(0.045, 5, 7)):
        runs[f"exponential {value:.3g}"] = {"filter.name": "exponential", "filter.strength": value}
    keys = ("l1_mean", "l1_variance", "delta_mean", "delta_variance")
    rows = [
        [label, *(f"{found[key]:.3g}" for key in keys)]
        for label, s in runs.items()
        for found in [nozzle_errors(s)]
    ]
    print_table(["nozzle", "L1 mean", "L1 variance", "δ_E", "δ_Var"], rows)


def nozzle_strengths() -> None:
    sweeps = {
        "exponential": [
            {"filter.name": "exponential", "filter.strength": converted(0.045 * 3.0**k, 5, 7)}
            for k in (-1, 0, 1, 2, 3)
        ],
        "erfc": [{"filter.strength": 0.9 * 3.0**k} for k in range(-2, 3)],
        "Fokker-Planck": [fokker_planck(value) for value in (3e-5, 1e-4, 3e-4, 1e-3, 1e-1)],
    }
    strengths("nozzle-strengths", nozzle_errors, sweeps)


EXPERIMENTS = [
    realizable_set,
    filter_functions,
    regularization,
    sod_strengths,
    sod,
    high_density,
    nozzle,
    nozzle_strengths,
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[e.__name__ for e in EXPERIMENTS])
    chosen = parser.parse_args().only
    for experiment in EXPERIMENTS:
        if not chosen or experiment.__name__ in chosen:
            experiment()
