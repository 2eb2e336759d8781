"""The lab's exception."""


class LabError(Exception):
    """The lab itself failed, so its recording says nothing about cachetap."""
