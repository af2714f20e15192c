"""A single number at many values of the inputs, with the range that its nodes leave open."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case import Case
from hpcipm.statistics import tuning
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.gauss.cloud import Cloud
from hpcipm.statistics.gauss.curve import Curve
from hpcipm.statistics.gauss.envelope import Envelope, envelope
from hpcipm.statistics.gauss.interpolation import tensor_order
from hpcipm.statistics.gauss.spectrum import Spectrum
from hpcipm.statistics.response import VALUE, Response
from hpcipm.uncertainty import RandomSpace

#: The shares of its envelope at which each carrier is tried. A formula need not be monotone.
_SHARES = 1 / 3, 2 / 3, 1.0


class Blur(NamedTuple):
    """What the nodal values themselves may be off by. The arrays have a value for each carrier."""

    ripple: Floats  # the amplitude of an error that has the shape of the highest modes
    stretch: float  # the share by which each deviation from the mean may be too small
    noise: Floats  # a smaller standard deviation is none
    is_total: bool  # so little is left that the values say nothing


class Bracketed(NamedTuple):
    """Each has a value for each point of a `Curve` or a `Cloud`."""

    values: Floats
    low: Floats
    high: Floats
    unknown: Mask  # where the number may be anything


def blur_of(
    case: Case, response: Response, spectrum: Spectrum, filtering: Filtering | None
) -> Blur:
    """A filter has damped the modes of the carriers, and a moment method has cut them off."""
    ripple = tuning.FILTER_MARGIN * np.sqrt(spectrum.ripple)
    if case.traits.modal:
        ripple = ripple + _truncation(spectrum, case.rule_size().degree)
    least = max(tuning.NO_SPREAD[case.traits.modal], case.course.unconverged_spread)
    noise = least * response.kind.magnitudes(response.carriers).max(axis=(1, 2))
    filtering = filtering or Filtering(np.zeros(0))
    stretch = tuning.FILTER_MARGIN * filtering.stretch
    return Blur(ripple.ravel(), stretch, noise, filtering.erased > tuning.ERASED)


def _truncation(spectrum: Spectrum, degree: int) -> Floats:
    """What the decay of the modes lets one expect beyond the degree."""
    last, previous = spectrum.last, spectrum.previous * (degree > 2)
    decay = ((last + previous) / (spectrum.variance + 1e-300)) ** (0.5 / max(degree - 1.5, 1))
    following = np.maximum(np.sqrt(last) * decay, np.sqrt(previous) * decay**2)
    return following * np.interp(decay, *tuning.DEGREE_MARGIN)


def bracketed(
    space: RandomSpace, samples: Curve | Cloud, response: Response, blur: Blur
) -> Bracketed:
    """The formula is evaluated on the interpolated carriers, and with each moved in its envelope.

    What the single moves do to it is added up, as if they had all conspired.
    """
    (centre, below, above, unknown), rows = (
        _enveloped(space, samples, response, blur),
        response.rows,
    )

    def formula(carriers: Floats) -> Floats:
        with np.errstate(all="ignore"):
            outcome = response.evaluate(carriers[..., None], rows, samples.inputs)
        return outcome.quantities[VALUE][:, 0]

    values = formula(centre)
    low, high = values.copy(), values.copy()
    for k in np.flatnonzero((below + above).any(axis=1)):
        least, most, moved = values, values, centre.copy()
        for shift in (share * side for share in _SHARES for side in (-below[k], above[k])):
            moved[k] = centre[k] + shift
            least, most = np.fmin(least, tried := formula(moved)), np.fmax(most, tried)
        with np.errstate(invalid="ignore"):  # an event may never happen
            low, high = low + (least - values), high + (most - values)
    return Bracketed(values, low, high, (unknown[0] > 0.5) | blur.is_total)


def _enveloped(
    space: RandomSpace, samples: Curve | Cloud, response: Response, blur: Blur
) -> Envelope:
    """Carriers x points."""
    carriers, weights = response.carriers[:, 0], (space.probabilities[:, None] * space.weights)
    means = carriers[:, :1] + (carriers - carriers[:, :1]) @ weights.reshape(-1, 1)
    deviations = np.sqrt((carriers - means) ** 2 @ weights.ravel())
    varies = deviations > blur.noise
    notable = np.where(varies, tuning.NOTABLE_MODE * deviations, np.inf)
    grid, inputs = carriers[:, tensor_order(space)], samples.interpolations
    centre, below, above, unknown = envelope(grid, inputs, notable)

    nearest = grid[:, *np.ix_(*(each.nearest for each in inputs))]
    centre = np.where(response.kind.within_margins(centre), centre, nearest)
    if not varies.any():  # then the nodes say nothing of how it depends on the inputs
        beyond = np.ix_(*(1.0 * each.beyond_the_nodes for each in inputs))
        unknown = unknown + np.minimum(sum(beyond), 1)
    shapes = np.ix_(*(each.top_modes(space.degree) ** 2 for each in inputs))
    ripple = np.multiply.outer(blur.ripple, np.sqrt(sum(shapes) / len(inputs)))
    centre, below, above, unknown = (
        samples.at_points(part[..., None])[..., 0]
        for part in (centre, below + ripple, above + ripple, unknown)
    )
    stretch = blur.stretch * (centre - means)
    return Envelope(
        centre, below + np.maximum(-stretch, 0), above + np.maximum(stretch, 0), unknown
    )
