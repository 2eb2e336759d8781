"""Stack files, their validation, and the runtime."""

from .control.client import Client
from .definition.loader import StackFile, built_in_names, load
from .definition.validation import InvalidStack
from .runtime.stack import Stack

__all__ = ["Client", "InvalidStack", "Stack", "StackFile", "built_in_names", "load"]
