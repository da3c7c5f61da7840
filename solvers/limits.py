"""The largest inputs that are accepted, and the point where a matrix counts as singular."""

MAX_D = 256
MAX_N = 10**9
MAX_M = 4 * 10**7
MAX_M_TIMES_D = 10**8
MAX_S = 50.0
MAX_CLOUD = 10_000  # points; the eigenproblem then takes minutes, and 2.4 GB
# Up to this product weight, a w(k)^2 that overflows has an eigenvalue below MIN_EIGENVALUE.
MAX_GAMMA = 1e50
MIN_GAMMA = 1e-300
# The least eigenvalue that a trial may need.
MIN_EIGENVALUE = 1e-250
# Of the kernel. The brackets take its square, and the importance density a multiple.
MAX_TRACE = 1e140

# At this ratio of its extreme eigenvalues, H is singular to working precision.
SINGULAR_RATIO = 1e-14

# The chance with which a bound that rests on random draws may fail.
RISK = 1e-12

# The most entries of L that are ever held at once (2.4 GB).
MAX_DENSE_ENTRIES = 300_000_000

# A bracket stays wider than its tolerance rather than take a step that is forecast to last longer.
MOST_STEP_SECONDS = 3600.0
