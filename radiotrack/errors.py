"""The two ways in which a job ends early. The message is one line, written for the user."""


class InputError(ValueError):
    """What the user supplied is wrong. Commands exit with status 2."""


class JobError(RuntimeError):
    """The input was sound but the job failed. Commands exit with status 1."""


class DeviceError(JobError):
    """A radio, a surface or the emulator failed. The message names it."""
