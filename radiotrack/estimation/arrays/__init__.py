"""Estimators that work on the covariance along an array, or along any one axis of the data."""
