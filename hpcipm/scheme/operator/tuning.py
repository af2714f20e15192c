"""The operator's tuned constants."""

#: Slopes keep the states admissible for steps up to this CFL number, which is the default one.
SAFE_CFL = 0.75
#: A smaller relative change across half a cell cannot do harm, and is spared the test for it.
STEEP = 0.03
#: A flux keeps states admissible with 1/√2 of their true wave speed.
SPEED_MARGIN = 1.4

#: The limiter's slack, and the shock strengths between which slopes fade out, which are pressure
#: ratios of 1.1 and 1.7. Without these it would switch on and off for ever in a steady run, or
#: within an implicit step. Over many explicit steps, any slack would add up to a new extremum.
CALM_LIMITER = {"unsteady": (3e-3, (0.05, 0.25)), "steady": (1e-2, (0.05, 0.25))}
#: For that fading, a jump counts in full once the waves converge by a third of their fan's width.
#: An expansion counts with the second share, so that only the strongest lose their slopes.
CONVERGING, EXPANSION_SHARE = 3, 0.4
#: In a steady run, slopes across cells that are thinner than this fade too. At second order,
#: nothing else damps a jet along a stack of such cells, and first order errs only by their height.
STEADY_ASPECT_RATIO = 100.0
#: HLLC turns into HLL there between these aspect ratios, and at the start from the third on.
DAMPED_ASPECT_RATIOS = 200.0, 5000.0
BLUNTED_ASPECT_RATIO = 20.0

#: Between these strengths HLLC turns into HLL, which has no carbuncle. They are pressure ratios
#: of 1.2 and 2.
BLENDING = 1 / 11, 1 / 3

#: Where the flow tears away from a wall, the flux pulls on it. The state there keeps this share.
LEAST_WALL_PRESSURE = 1e-6

# A boundary with a given mass flow.
#: The range of its pressure, over the mean one inside. Even gas at rest chokes above the first.
METERED_PRESSURES = 0.1, 1e4
#: The flow is not met if it is off by this share. A mass flux below the second is next to none.
MISSED_FLOW, TRICKLE = 1e-8, 1e-2
#: The `response` of its `Anchor`. At 0, the Jacobian would take the pressure as fixed, and a step
#: would overshoot the flow by one over the Mach number.
METER_RESPONSE = 1.0

#: A cell lends a flux to cells up to so many blocks ahead, if their fluxes fit in so many bytes.
#: Both keep those in the processor's cache.
LONGEST_WINDOW, SHARED_BYTES = 4, 1 << 17
