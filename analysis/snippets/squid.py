"""Squid's snippets."""

from .parameters import Parameters
from .template import Template, Templates

# The first matching rule wins, and a list's default is the opposite of its last rule.
_FIRST = "In squid.conf, above your own %s lines"
_LAST = "At the end of squid.conf"
_URLS = "^https?://%(host_regex)s(%(url_regex)s)$"
_STORE_IDS = "/etc/squid/cachetap-store-ids.txt"

_STORE_ID_PROGRAM = f"""\
acl cachetap_parameters url_regex ^https?://%(host_regex)s/.*[?&]%(name_regex)s=
store_id_access allow cachetap_parameters
store_id_access deny all
store_id_extras ""
store_id_children 1 startup=1 concurrency=100
store_id_program /usr/lib/squid/storeid_file_rewrite {_STORE_IDS}"""

# negative_ttl alone would also store a 403 or a 503.
_STORE_NOT_FOUND = """\
negative_ttl %(seconds)s seconds
acl cachetap_other_errors http_status 204 305 400-403 405-409 411-599
store_miss deny cachetap_other_errors"""
_BYPASS_CREDENTIALS = """\
acl cachetap_credentials req_header Authorization .
send_hit deny cachetap_credentials
store_miss deny cachetap_credentials"""
_OBEY_PRIVATE = """\
acl cachetap_private rep_header Cache-Control -i private|no-store
send_hit deny cachetap_private
store_miss deny cachetap_private"""


def _store_id_rules(parameters: Parameters) -> str:
    """For parameters that are the whole query, at its end, or before others."""
    url = "^(https?://" + str(parameters.fields()["host_regex"]).replace("(", "(?:") + "/[^?]*"
    return (
        f"{url})[?]%(parameter_regex)s$\t$1\n"
        f"{url}[?].*?)&%(parameter_regex)s$\t$1\n"
        f"{url}[?](?:|.*?&))%(parameter_regex)s(.*)\t$1$2"
    )


def _fetch_whole_objects(parameters: Parameters) -> str:
    """A line for each URL, because Squid warns of a long one."""
    lines = [
        f"acl cachetap_ranges url_regex ^https?://%(host_regex)s{each}$" for each in parameters.path_regexes
    ]
    return "\n".join([*lines, "range_offset_limit none cachetap_ranges"])


TEMPLATES: Templates = {
    "drop_parameters": (
        Template(
            f"In a new file, {_STORE_IDS}, or at its end if it exists, with the tabs kept", _store_id_rules
        ),
        Template(f"{_LAST}, unless it has a store_id_program for another purpose", _STORE_ID_PROGRAM),
    ),
    "default_lifetime": (
        Template(_FIRST % "refresh_pattern", f"refresh_pattern {_URLS} %(minutes)s 20%% %(minutes)s"),
    ),
    "store_not_found": (Template(_FIRST % "store_miss", _STORE_NOT_FOUND),),
    "ignore_reloads": (
        Template(
            _FIRST % "refresh_pattern"
            + ", with your own numbers if they differ. Squid warns that it violates HTTP",
            f"refresh_pattern {_URLS} 0 20%% 4320 ignore-reload",
        ),
    ),
    "collapse": (Template(_LAST, "collapsed_forwarding on"),),
    "keep_alive": (Template(_LAST, "server_persistent_connections on"),),
    "raise_size_limit": (
        Template(
            "In squid.conf, above any cache_dir, in place of lower limits",
            "maximum_object_size %(megabytes)s MB\nmaximum_object_size_in_memory %(megabytes)s MB",
        ),
    ),
    "enlarge_store": (
        Template(f"{_LAST}; with a cache_dir, raise its size instead", "cache_mem %(megabytes)s MB"),
    ),
    "fetch_whole_objects": (Template(_FIRST % "range_offset_limit", _fetch_whole_objects),),
    "bypass_credentials": (Template(_FIRST % "send_hit and store_miss", _BYPASS_CREDENTIALS),),
    "obey_private": (Template(_FIRST % "send_hit and store_miss", _OBEY_PRIVATE),),
}
