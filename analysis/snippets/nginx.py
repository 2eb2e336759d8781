"""nginx's snippets.

None sets the cache key: the operator's own may hold a cookie, and replacing it would mix up users.
None adds a location, which would skip the operator's `set` and `if` lines, and outrank their own locations.
"""

from .parameters import Parameters, literal
from .template import Template, Templates

_SERVER = (
    "In the server block of %(sites)s. A cache key with $request_uri must be edited too, as the comment says"
)
_LOCATION = "In the location that has %(module)s_pass for %(sites)s"
_REPLACING = f"{_LOCATION}, in place of any line with the same directive"
# A block inherits none of a directive's lines once it has one of its own.
_BESIDE = (
    "Beside your other %s lines, in every block that has any; if none has, in the location with the cache"
)

# Named captures, because nginx may percent-encode numbered ones again.
_DROP_PARAMETERS = """\
if ($args ~ "^(?<cachetap_head>|.*?&)%(parameter_regex)s(?<cachetap_tail>.*)$") {
    set $args $cachetap_head$cachetap_tail;
}
if ($args ~ "^(?<cachetap_head>.*)&$") { set $args $cachetap_head; }
# If your cache key has $request_uri, write $cachetap_uri in its place.
set $cachetap_uri $request_uri;
if ($cachetap_uri ~ "^(?<cachetap_head>[^?]*[?](?:|.*?&))%(parameter_regex)s(?<cachetap_tail>.*)$") {
    set $cachetap_uri $cachetap_head$cachetap_tail;
}
if ($cachetap_uri ~ "^(?<cachetap_head>[^?]*(?=[?]$)|.*(?=&$))") { set $cachetap_uri $cachetap_head; }"""

_LOCK = "%(module)s_cache_lock on;\n%(module)s_cache_lock_timeout %(milliseconds)sms;"


def _sort_parameters(parameters: Parameters) -> str:
    """nginx cannot sort, so this rewrites the queries that have exactly the parameters that were seen."""
    for_args, for_key = [], []
    for names in parameters.queries:
        query = "".join(f"(?=(?:.*&)?(?<cachetap_{n}>{literal(name)}=[^&]*))" for n, name in enumerate(names))
        query += f"[^&]*(?:&[^&]*){{{len(names) - 1}}}$"
        in_order = "&".join(f"$cachetap_{n}" for n in range(len(names)))
        for_args.append(f'if ($args ~ "^{query}") {{\n    set $args {in_order};\n}}')
        for_key.append(
            f'if ($request_uri ~ "^(?<cachetap_head>[^?]*[?]){query}") {{\n'
            f"    set $cachetap_sorted_uri $cachetap_head{in_order};\n}}"
        )
    note = "# If your cache key has $request_uri, write $cachetap_sorted_uri in its place."
    return "\n".join([*for_args, note, "set $cachetap_sorted_uri $request_uri;", *for_key])


def _keep_alive(parameters: Parameters) -> str:
    if parameters.module == "proxy":
        return 'proxy_http_version 1.1;\nproxy_set_header Connection "";'
    return "%(module)s_keep_conn on;"


TEMPLATES: Templates = {
    "drop_parameters": (Template(_SERVER, _DROP_PARAMETERS),),
    "sort_parameters": (Template(_SERVER, _sort_parameters),),
    "store_not_found": (
        Template(_BESIDE % "%(module)s_cache_valid", "%(module)s_cache_valid 404 410 %(seconds)ss;"),
    ),
    "store_redirects": (
        Template(_BESIDE % "%(module)s_cache_valid", "%(module)s_cache_valid 301 308 %(seconds)ss;"),
    ),
    "refresh_in_background": (Template(_REPLACING, "%(module)s_cache_background_update on;"),),
    "revalidate": (Template(_REPLACING, "%(module)s_cache_revalidate on;"),),
    "collapse": (Template(_REPLACING, _LOCK),),
    "serve_stale_while_updating": (
        Template(_BESIDE % "%(module)s_cache_use_stale", "%(module)s_cache_use_stale updating;"),
    ),
    "shorten_lock": (Template(_REPLACING, "%(module)s_cache_lock_timeout %(milliseconds)sms;"),),
    "keep_alive": (
        Template(
            "At the end of the origin's upstream block, which %(module)s_pass must name", "keepalive 32;"
        ),
        Template(_BESIDE % "proxy_set_header", _keep_alive),
    ),
    "buffer": (Template(_REPLACING, "%(module)s_buffering on;"),),
    "enlarge_store": (
        Template(
            "On the %(module)s_cache_path line, in place of these two", "max_size=%(megabytes)sm inactive=1d"
        ),
    ),
    "enlarge_slices": (Template(_REPLACING, "slice %(megabytes)sm;"),),
    "bypass_credentials": (
        Template(
            _BESIDE % "%(module)s_cache_bypass and %(module)s_no_cache",
            "%(module)s_cache_bypass $http_authorization;\n%(module)s_no_cache $http_authorization;",
        ),
    ),
    "obey_private": (
        Template(
            "In the http block",
            'map $upstream_http_cache_control $cachetap_private {\n    "~*private|no-store" 1;\n}',
        ),
        Template(
            _BESIDE % "%(module)s_no_cache",
            "%(module)s_no_cache $cachetap_private;",
        ),
    ),
    "obey_set_cookie": (
        Template(_BESIDE % "%(module)s_no_cache", "%(module)s_no_cache $upstream_http_set_cookie;"),
    ),
}
