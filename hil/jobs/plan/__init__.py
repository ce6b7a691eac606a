"""What a rig could do, worked out before any of it is bought."""

from hil.jobs.plan.coverage import Coverage, plan

__all__ = ["Coverage", "plan"]
