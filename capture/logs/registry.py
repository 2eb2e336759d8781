"""The access-log formats, by name, in the order that they are tried. `trace` prints the name as `log`."""

from ...events.plugins.registry import Registry
from .base import LogFormat

BUILT_IN = {
    "traffic_server": ".formats.templated:TrafficServerLog",
    "squid": ".formats.templated:SquidLog",
    "haproxy": ".formats.templated:HaproxyLog",
    "nginx_proxy_manager": ".formats.templated:NginxProxyManagerLog",
    "bunny": ".formats.templated:BunnyLog",
    "json": ".formats.keyed:JsonLog",
    "ltsv": ".formats.keyed:LtsvLog",
    "w3c": ".formats.tables:W3cLog",
    "combined": ".formats.combined:CombinedLog",
    "key_value": ".formats.keyed:KeyValueLog",
    "csv": ".formats.tables:CsvLog",
}

LOG_FORMATS = Registry[type[LogFormat]]("cachetap.log_formats", LogFormat, __package__, BUILT_IN)
