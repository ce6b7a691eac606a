"""How unlikely something must be by chance, before an estimator takes it to be there."""

FALSE_ALARM = 1e-4
"""The chance that noise alone passes one test: for a path, a jump, a range or a flaw of a model."""
SIGMAS = 5.0
"""Standard deviations beyond which two values differ. Their errors have heavier tails than noise,
so this is more than :data:`FALSE_ALARM` would ask."""
