"""Monte Carlo experiments. Each study is a module with ``PARTS``."""

STUDIES = ("bench", "estimators", "leo", "pose", "robustness", "nearfield", "vehicles")
