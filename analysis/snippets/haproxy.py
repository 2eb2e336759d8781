"""HAProxy's snippets. None repeats cache-use or cache-store, so the operator's conditions on them hold."""

from .parameters import Parameters, literal
from .template import Template, Templates

MAX_STORE_MEGABYTES = 4095
OBJECTS_IN_STORE = 8  # of the largest size; it refuses a store with room for fewer than two

_BEFORE_LOOKUP = "Just above each http-request cache-use line for %(sites)s"
_CACHE = "In the cache section, for all sites that use it, in place of lower values"

# Unnamed ACLs, because the lines of two snippets with one ACL name would be joined.
_IS_SITE = "{ req.fhdr(host) -m reg -i '^%(host_regex)s$' }"

_DROP_PARAMETERS = f"""\
http-request set-query "%%[query,regsub('(^|&)%(name_regex)s=[^&]*','',g),regsub('^&','')]" \
if {_IS_SITE} {{ query -m reg '(^|&)%(name_regex)s=' }}
http-request set-pathq %%[path] if {_IS_SITE} {{ query -m len 0 }}"""

_IGNORE_RELOADS = "\n".join(
    f"http-request del-header {name} if METH_GET {_IS_SITE} {{ pathq -m reg '^(%(url_regex)s)$' }} "
    "!{ req.hdr(cache-control) -i no-store }"
    for name in ("Pragma", "Cache-Control")
)

_MARK = "set-var(txn.cachetap_private) bool(1)"
_KEEP_OUT = Template(
    "Just above each http-response cache-store line",
    "http-response add-header Cache-Control private if { var(txn.cachetap_private) -m found }",
)


def _sort_parameters(parameters: Parameters) -> str:
    """Its own sorting is experimental, so this rewrites the queries with exactly the parameters seen."""
    lines = []
    for names in parameters.queries:
        in_order = "&".join(f"{name}=%%[urlp({name})]" for name in names)
        has_names = "".join(f"(?=(?:.*&)?{literal(name)}=)" for name in names)
        value = "[^&;?]*"  # urlp ends a value at any of these
        query = f"^{has_names}{value}(?:&{value}){{{len(names) - 1}}}$"
        lines.append(f"http-request set-query {in_order} if {_IS_SITE} {{ query -m reg '{query}' }}")
    return "\n".join(lines)


def _store_size(size: int) -> str:
    return f"total-max-size {min(-(-size // 2**20), MAX_STORE_MEGABYTES)}"


def _raise_size_limit(parameters: Parameters) -> str:
    limit = min(parameters.size, MAX_STORE_MEGABYTES // 2 * 2**20)
    return f"max-object-size {limit}\n{_store_size(OBJECTS_IN_STORE * limit)}"


TEMPLATES: Templates = {
    "drop_parameters": (Template(_BEFORE_LOOKUP, _DROP_PARAMETERS),),
    "sort_parameters": (Template(_BEFORE_LOOKUP, _sort_parameters),),
    "ignore_reloads": (Template(_BEFORE_LOOKUP, _IGNORE_RELOADS),),
    "keep_alive": (
        Template(
            "In the frontend and the backend of %(sites)s, in place of any option httpclose or "
            "http-server-close",
            "option http-keep-alive",
        ),
        Template(
            "In that backend, in place of any http-reuse, unless the origin ties a login to a connection",
            "http-reuse always",
        ),
    ),
    "raise_size_limit": (Template(_CACHE, _raise_size_limit),),
    "enlarge_store": (Template(_CACHE, lambda parameters: _store_size(parameters.size)),),
    # It stores a public response to a request with credentials, and serves it to those with none.
    "bypass_credentials": (
        Template(_BEFORE_LOOKUP, f"http-request {_MARK} if {{ req.fhdr(authorization) -m found }}"),
        _KEEP_OUT,
    ),
    # It stores Set-Cookie, and sees Cache-Control only as the operator's rules leave it.
    "obey_private": (
        Template(
            "In each backend, above your own http-response lines",
            f"http-response {_MARK} if {{ res.hdr(cache-control) -m beg -i private no-store }} "
            "|| { res.fhdr(set-cookie) -m found }",
        ),
        _KEEP_OUT,
    ),
}
TEMPLATES["obey_set_cookie"] = TEMPLATES["obey_private"]
