"""The operator's tuned constants."""

#: Slopes keep the states admissible for steps up to this CFL number, which is the default one.
SAFE_CFL = 0.75
#: A smaller relative change across half a cell cannot do harm, and is spared the test for it.
STEEP = 0.03
#: A flux keeps states admissible with 1/√2 of their true wave speed.
SPEED_MARGIN = 1.4

#: By course: the limiter's slack, and the shock strengths between which slopes fade out.
#: A steady run's limiter would switch on and off for ever without these. The strengths are
#: pressure ratios of 1.1 and 1.7. In time, any slack would add up to a new extremum.
LIMITER = {"unsteady": (0.0, None), "steady": (1e-2, (0.05, 0.25))}
#: For that fading, a jump counts in full once the waves converge by a third of their fan's width.
#: An expansion counts with the second share, so that only the strongest lose their slopes.
CONVERGING, EXPANSION_SHARE = 3, 0.4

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
