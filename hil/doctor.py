"""The public path of :func:`hil.jobs.doctor.examine`."""

from hil.jobs.doctor import examine

__all__ = ["examine"]
