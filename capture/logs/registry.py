"""The access-log formats, by name. The name is what `trace` prints as `log`."""

from ...events.plugins.registry import Registry
from .base import LogFormat

BUILT_IN = {
    "squid": ".squid:SquidLog",
    "combined": ".combined:CombinedLog",
}

LOG_FORMATS = Registry[type[LogFormat]]("cachetap.log_formats", LogFormat, __package__, BUILT_IN)
