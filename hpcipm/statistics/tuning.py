"""The tuned constants of the statistics."""

# When a run warns.
#: A variance is probably off by more than this share.
TOLERATED_ERROR = 0.25
#: The filter has removed more than this share of a variance.
TOLERATED_LOSS = 0.2
#: A variance has this standard error, of which its true error is often two.
TOLERATED_STANDARD_ERROR = 0.125
#: The tail of n samples is heavy if it leaves open this share of the variance, over n^(1/3). A
#: lognormal input whose standard deviation is twice its mean nearly always does.
HEAVY_TAIL = 0.62
#: The Sobol indices leave more than this share of a variance unexplained.
TOLERATED_UNEXPLAINED = 0.1
#: With fewer samples beyond it, a quantile or a probability is little more than a guess.
FEWEST_IN_A_TAIL = 4
#: The same for the cloud, rounded up.
SMALLEST_IN_A_CLOUD = 1e-3
#: Cell averages leave an integral over the domain this relative spread, even if it has none.
AVERAGED_SPREAD = 2e-4
#: A cell's error is relative to at least this share of the domain's largest variance.
SMALLEST_SHARE = 0.01

# The error of a variance on a Gauss rule. These are fitted to `benchmarks/riemann.py`.
#: For n nodes it is min(a + n / b, c) √(V T). Few nodes leave a smooth response some top modes.
QUADRATURE_FACTOR = 0.5, 14, 1.35
#: Without the guard, what lies beyond the method's degree may be a spike.
UNGUARDED_FACTOR = 1.35

# A moment method's noise.
#: No leak is larger, as a share of its variable's magnitude.
LARGEST_LEAK = 0.01
#: A leak has this share of its variance beyond the degree, and this of the cell's largest spread.
LEAK_BEYOND, LEAK_BESIDE = 0.9, 0.1
#: A response with this share of its variance in degrees 1 and 2 is too smooth to be noise.
SMOOTH = 0.98
#: A dual solve leaves this many tolerances, but no more than this share of the largest spread.
RESIDUAL, WEAK = 3, 1e-3
#: The regularization's bias, as a share of the largest spread, is this many times η.
BIAS = 10
#: About 0.01 of a leak was seen to leave its cell.
TRAVELLING_SHARE = 0.05

# Between and beyond Gauss nodes.
#: The polynomial is trusted where its error is below this share of the standard deviation.
TRUSTED = 1e-2
#: Secants that differ by the share d < BEND are continued for REACH / d of the last interval.
BEND, REACH = 0.4, 0.15
#: A range's end is unsafe if its secants differ by this share, over a step of this relative size.
SHARP_BEND, NOTABLE_STEP = 0.3, 1e-3
#: A curve has this many equal steps of probability, and follows a tail down to this one.
CURVE_BINS, DEEPEST_TAIL = 48, 1e-9
#: Parts of each of its segments, for a condition that may hold on a narrow window.
SUBDIVISIONS = 8
#: A cloud's samples, and the most points of the grid from which they are interpolated.
CLOUD_SAMPLES, LARGEST_GRID = 4096, 1 << 18
#: The quantiles of fields may take fewer: so many for each node, beyond each level, and in all.
SAMPLES_PER_NODE, SAMPLES_PER_TAIL, LEAST_CLOUD_SAMPLES = 64, 50, 1024

#: A secant is a jump if it is this many times those on both sides, or on the one side that it has.
JUMP, JUMP_AT_AN_END = 8.0, 30.0

# The bracket of a number on a Gauss rule. These are fitted to `benchmarks/calibration.py`.
#: One number can afford this many steps of a curve, and this many samples of a cloud.
FINE_CURVE_BINS, FINE_CLOUD_SAMPLES = 2048, 65536
#: A cloud's count scatters by this share of what that of random points would.
CLOUD_SCATTER = 0.25
#: A line may bend by this multiple of what the nodes beside it show.
BEND_MARGIN = 1.5
#: A line has a kink where it bends this many times as much as on both sides, or on its one side.
KINK, KINK_AT_AN_END = 4.0, 12.0
#: A polynomial's error is at most this multiple of the first mode that it lacks.
SMOOTH_MARGIN = 1.5
#: Between these factors from one mode to the next, a smooth line turns into a rough one.
ROUGH_DECAY = 0.45, 0.7
#: A rough line's top modes hold this share of the standard deviation, or they are only noise.
NOTABLE_MODE = 3e-3
#: By whether the method has moments: a smaller relative spread may be only the solver's.
NO_SPREAD = {False: 1e-9, True: 1e-5}
#: Between these factors from one mode to the next, the error of a moment method goes from the
#: first to the second multiple of the first mode that it lacks.
DEGREE_MARGIN = (0.25, 0.4), (0.25, 3.5)
#: The error of a filtered run, over what its modes are estimated to lack.
FILTER_MARGIN = 3.0
#: All nodes take the steps of the fastest, which damps the slower ones a little more than runs of
#: their own would. That moves a probability by up to this share, and a thinner tail by as much as
#: one of the second size.
SHIFT, THIN_TAIL = 0.044, 0.01
#: A filter also moves the mean, by way of the variance that it takes from the fluxes.
FILTERED_SHIFT = 0.15

# The cost of a filter.
#: However long it has been damped, a mode lacks at most this multiple of its variance.
MOST_LOST = 3.0
#: A flux that refills the modes lets the filter remove this multiple of what their present
#: variance would have lost over the whole run. Only what it has removed beyond that is gone.
REFILLED = 1.0
#: Once it has erased this share, what is left says nothing about the distribution.
ERASED = 0.5
#: A ripple of this share of a cell's standard deviation reshapes its distribution.
NOTABLE_RIPPLE = 0.06
#: A probability may be the ripple's if it falls by this much more than a uniform input's could,
#: when the spread shrinks by the ripple. It shrinks by at most the second share.
NOTABLE_CHANCE, MOST_SHRUNK = 0.02, 0.15

# The errors of a sample set.
#: A jump leaves a standard error of at least this many samples. Four scramblings have up to 1.
JUMP_ERROR = 0.6
#: That of a bracket.
CONFIDENCE = 0.99

# The expansion of a sample set's values.
#: The most stages of the sparse fit, and the most new terms in each.
STAGES, TERMS_PER_STAGE = 20, 48
#: The products of this many of the largest terms, with functions up to this degree, are tried.
PARENTS, PARTNER_DEGREE = 32, 4
#: Beyond this degree, cosines take over from the polynomials.
LEGENDRE_DEGREE = 8
#: Added to a product's hurdle, since it has more rivals.
PRODUCT_HURDLE = 3.0
#: An expansion replaces a simpler one if it leaves less than this share of what that one leaves.
CLEARLY_BETTER = 0.8
#: One that leaves more than this share of the variance may have missed a hidden product.
SUSPICIOUS = 0.005
#: The search for those is repeated after a stage that leaves this share of what it found.
STALLED = 0.9
#: Its seeds have so many factors, from so many of the most suspect variables, up to this degree.
SEEDS = (1, 100, 1), (1, 6, 4), (1, 3, 8), (2, 8, 1), (2, 4, 2), (3, 6, 1), (4, 5, 1)
#: Beside the usual partners, it tries so many of the most suspect variables up to this degree.
FINE_PARTNERS = 3, 8
#: It clips this share of the residuals at each end, and adds this to the hurdle of pure noise.
CLIPPED, HIDDEN_HURDLE = 0.05, 6.0
#: A product must also clear this share of the hurdle if the noise is weighted by its square.
PEAKED = 0.5
#: A fit that leaves less of the variance is done, and is trusted beyond the range of the samples.
GOOD_ENOUGH = 1e-3
#: One that leaves more than this is tried with the sums of interactions, for this many rounds.
ROUGH, ROUNDS = 0.02, 3

#: In single precision, rounding leaves a spread of up to 1e-5 of a variable's size.
LEAST_SINGLE_SPREAD = 2e-4
