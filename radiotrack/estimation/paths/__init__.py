"""The maximum-likelihood estimator of paths: its factors, its search and its model of the noise."""
