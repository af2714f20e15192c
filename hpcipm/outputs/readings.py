"""From what has been measured at the nodes to the numbers, at the nodes and between them.

A *reading* holds the carriers of one call in a number's formula, as carriers x nodes. A force, an
integral or a function over time has one. `at` has the cell's coordinates, then any functions over
time that its formula uses, and then the primitive variables.
"""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Expression
from hpcipm.case.expressions import Variables
from hpcipm.outputs.derived import DerivedFields
from hpcipm.outputs.over_time import NOT_YET
from hpcipm.outputs.scope import Scope
from hpcipm.statistics.response import VALUE, Joined, Outcome, Response

#: By the text of the call.
Readings = Mapping[str, Floats]


def number_scope(derived: DerivedFields, readings: Readings, known: Variables) -> Scope:
    """All that a number's formula may use. `known` has the inputs and t."""
    numbers, system = derived.numbers, derived.system

    def source(text: str) -> Floats:
        rows = readings[text]
        reduction = numbers.reductions.get(text)
        if not reduction or reduction.function != "at" or reduction.formula is None:
            return rows[0]
        texts = numbers.cell_aggregates_in(reduction)
        carriers = dict(zip(texts, rows[system.dimension :], strict=False))
        with np.errstate(all="ignore"):  # a bracket also tries states that cannot be
            w = system.with_wave_speed(rows[-system.states :])
            scope = derived.scope(w, rows[: system.dimension], known, carriers.__getitem__)
            return np.asarray(reduction.formula(scope))

    return Scope({NOT_YET: np.inf, **known}, numbers.formulas, source)


def number_response(
    derived: DerivedFields, formula: Expression, readings: Readings, known: Variables, nodes: int
) -> Response:
    """Of one formula, with only the carriers that it needs. `known` has t."""
    calls, states = derived.numbers.calls_in(formula), derived.system.states
    flows = [text for text in calls if len(readings[text]) > 1]
    free = [(t, k) for t in calls for k in range(len(readings[t]) - states * (t in flows))]
    order = free + [(text, k) for text in flows for k in range(-states, 0)]
    places = {text: [n for n, (t, _) in enumerate(order) if t == text] for text in calls}

    def evaluate(values: Floats, _: Integers, inputs: Variables) -> Outcome:
        parts = {text: values[rows] for text, rows in places.items()}
        scope = number_scope(derived, parts, {**inputs, **known})
        return Outcome({VALUE: np.broadcast_to(formula(scope), values.shape[1:])}, scope)

    # A formula of the inputs alone gets one carrier too, since an interpolation needs some.
    carriers = np.stack([readings[text][k] for text, k in order] or [np.zeros(nodes)])[:, None]
    kind = Joined(derived.system, len(carriers) - states * len(flows), len(flows))
    return Response(kind, carriers, evaluate, {}, uses_inputs=True)


def of_values(derived: DerivedFields, nodal: Floats) -> Response:
    """Of a number, or of a row of them, of which only the values at the nodes are known."""
    kind = Joined(derived.system, free=1, flows=0)
    return Response(
        kind, np.atleast_2d(nodal)[None], lambda v, *_: Outcome({VALUE: v[0]}, {}), {}, True
    )
