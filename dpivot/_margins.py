"""The margins by which dpivot decides what to do to a variable, and whether the outcome is sound.

``python -m tests.models.calibrate`` tries each calibrated one on generated models, and docs/validation.md has
the error rates. Bounds on the size of a sample are no margins, and stand beside the code that samples.
"""

# ---- The choice. All in nats, unless said otherwise.

# A log Bayes factor is decisive above this, plus this many times the root of the entries that are compared.
# The second term bounds the chi-squared noise of fitting each entry.
LOG_BAYES_FACTOR = 5.0
NOISE_PER_ENTRY = 2.5
# The log prior odds that a name or a structure adds. It settles what the draws leave open, and no more.
NAME_PRIOR = 6.0
# Two results give the same estimates if Cohen's d and the ratio of standard deviations stay below these.
SAME_MEAN, SAME_SD = 0.4, 1.4

# ---- The matcher.

# Log odds beyond which a match is certain: one in a million.
CERTAIN = 14.0
# A group is told apart from all others below this mean probability of taking a wrong component. Sorted
# exchangeable numbers leave 10% or more, and two groups three standard deviations apart leave 3%.
ERROR_PROBABILITY = 0.07
# Above this, the user is warned that the groups overlap.
OVERLAP = 0.03
# Two kinds of evidence are about the same components if they match this share of the draws alike.
CONCORDANCE = 0.8
# Cohen's kappa between draws, above which the values of a variable cluster the units.
KAPPA = 0.3
# Two groups are one above this cosine between their units' components. It is that of two groups whose units
# lean three to one towards a component of their own. Within the second number of it, the count is in doubt.
LIKENESS, LIKENESS_IN_DOUBT = 0.6, 0.05
# Components may be spare if this share of them is tiny, or this share of the draws has an unusual number.
PASSING_SHARE = 0.15
# A group has a component of its own if that holds this share of its units: a simple majority.
MAJORITY = 0.5

# ---- The proof. It shares none of the above. The search for loadings goes by the proof, and so by these.

# Sets of draws disagree if the Bonferroni-corrected p-value is below this, and the difference explains this
# share of the variance. That share is a difference of two thirds of a standard deviation between two halves.
SIGNIFICANCE = 1e-5
ETA_SQUARED = 0.1
# With spare components, a group is now and then split, and its prior may depend on its place. So it takes
# more.
ETA_SQUARED_IF_SPARE = 0.3
# A few draws, too few for a z-score, are outliers at this many times the largest deviation of all others.
DIXON_RATIO = 3.0
# A gap, a jump or the gain from undoing a symmetry is real at this many times the spread beside it.
GAP = 2.0
# A symmetry is left if it shows in this share of a variable's rows.
SHARE_OF_ROWS = 0.25
# A rotation is left if undoing it removes this share of the variance of a tall matrix.
ROTATED_SHARE = 0.3
# Two factors point the same way above this cosine, which is that of 15 degrees.
SAME_DIRECTION = 0.9659
# Chains agree up to this rank-normalised R-hat (Vehtari and others, 2021).
R_HAT = 1.05

# ---- Modes. Chains are also judged by GAP and by the proof's test of agreement.

# Chains cluster the units differently if they clash on this share of the pairs that either puts together.
CLASHING_PAIRS = 0.05
# Replicate runs differ if a component does by GAP times as much as runs that repeat each other; but never
# by less than the first of these shares of its size, and always by more than the second.
RUNS_APART = (0.05, 0.25)

# ---- Arithmetic.

# Shares sum to one within this, since text files may have as few as three decimals.
ROUNDING = 5e-3

# ---- Whether the rows or the columns of a matrix of labels are the draws.

# The nats for each label by which one way must fit better. Of simulated chains that lie the right way round,
# about one in sixty is then doubted.
ORIENTATION = 0.01

# ---- Whether the second axis of a lone array counts the walkers of an ensemble.

# The share of the squared distance between rows that may remain once each is sorted, or within one over time.
WALKERS_ALIKE = 0.1
# The least F ratio of steps against rows. It is 1 for independent samples, and autocorrelation lowers it.
WALKERS_F = 0.02
