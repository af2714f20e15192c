"""The tuned constants of correlated measurements on a Gauss rule."""

#: A column in which one value has this share is too coarse to be taken for a smooth one.
COARSE_SHARE = 0.05
#: To keep such columns exact, a rule may grow by this factor, or to this many nodes.
GROWTH, SMALL_RULE = 8, 1024
#: It keeps at most this many of them, with at most this many combinations of their values.
MOST_STEPPED, MOST_COMBINATIONS = 5, 2048
#: The nodes that integrate over the scores of one combination, and the most along one score.
BOX_NODES, BOX_NODES_ALONG = 1024, 128
#: An input draws a note if its mean or standard deviation is off by this share of the latter.
TOLERATED_MISS = 0.01
