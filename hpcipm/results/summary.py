"""A result as a notebook shows it."""

from typing import TYPE_CHECKING

from hpcipm.errors import listing
from hpcipm.outputs.answers import plus_minus
from hpcipm.results.spreadsheets import answers_of
from hpcipm.results.table import html_of

if TYPE_CHECKING:
    from hpcipm.results.result import Result


def summary_html(result: "Result") -> str:
    case, (cells, dimension) = result.case, result.centroids.shape
    nodes = f"{case.traits.label} on {len(result['quadrature/weights']):,} nodes"
    rows = [
        ["Result", str(result.path)],
        ["Status", f"{result.status} at {case.course.instant(result.time, result.step)}"],
        ["Flow", f"{case.equations._name} on {cells:,} cells in {dimension}D"],
        ["Inputs", listing(case.joint.groups) + f", by {nodes}" * bool(case.random)],
        ["Fields", listing(result.mean)],
    ]
    for name, found in answers_of(result):
        if "probability" in found:
            text = "probability {probability:.3g}, between {low:.3g} and {high:.3g}".format_map(
                found
            )
            rows.append([name, text])
        elif "mean" in found:
            rows.append([name, plus_minus(found["mean"], found["variance"])])
    return html_of(rows, result.notes)
