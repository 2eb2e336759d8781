"""Stack files, their validation, and the runtime."""

from .control.client import Client
from .definition.loader import built_in_names, load
from .definition.stack_file import InvalidStack, StackFile
from .runtime.stack import Stack

__all__ = ["Client", "InvalidStack", "Stack", "StackFile", "built_in_names", "load"]
