"""What a rig could do, worked out before any of it is bought."""

from hil.jobs.plan.coverage import Outlook, plan

__all__ = ["Outlook", "plan"]
