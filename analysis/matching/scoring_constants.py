"""The terms on which a fetch is given to a request."""

TOLERANCE_SECONDS = 0.00025  # a capture's queues can stamp an effect this much before its cause
REFRESH_SECONDS = 0.05  # a background refresh starts within this time of the answer that set it off
FEW = 12  # of a crowd, a fetch meets so many of each kind of likely request

# What a fetch can be to a request, the likeliest first.
FEEDS = 0
SLICE = 1  # a further part of the answer
RETRY = 2  # the request had a fetch, and waited for this one too
BACKGROUND = 3
NO_FIT = 4

# Costs are in seconds: each says how much slower an answer may follow a fetch and still be preferred.
RANK_COST = 0.001  # of requests that waited together, the first to arrive made the fetch
UNANSWERED_COST = 0.05
MISMATCH_COST = 0.1
CONTRADICTION_COST = 1.0
