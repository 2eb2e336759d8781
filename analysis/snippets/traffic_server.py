"""Traffic Server's snippets.

The rules are scripts for its Lua plug-in, and change the request before the key is made. The cachekey plug-in
would replace a key of the operator's own, which may hold a cookie.
"""

from collections.abc import Callable, Iterable
from textwrap import indent

from .parameters import Parameters
from .template import Template, Templates

MIN_STORE_MEGABYTES = 256  # it does not start with much less than 144

_RECORDS = "In records.config, for all sites, in place of any line for the same setting"

_DROP_PARAMETERS = """\
local dropped, kept, is_changed = {names}, {{}}, false
for parameter in ((ts.client_request.get_uri_args() or "") .. "&"):gmatch("([^&]*)&") do
    if dropped[parameter:match("^[^=]*")] then is_changed = true else kept[#kept + 1] = parameter end
end
if is_changed then ts.client_request.set_uri_args(table.concat(kept, "&")) end"""

_SORT_PARAMETERS = """\
local queries, names, by_name = {queries}, {{}}, {{}}
for parameter in ((ts.client_request.get_uri_args() or "") .. "&"):gmatch("([^&]*)&") do
    names[#names + 1] = parameter:match("^[^=]*")
    by_name[names[#names]] = parameter
end
table.sort(names)
if not queries[table.concat(names, "&")] then return 0 end
for position, name in ipairs(names) do names[position] = by_name[name] end
ts.client_request.set_uri_args(table.concat(names, "&"))"""

_IGNORE_RELOADS = """\
for pattern in pairs({patterns}) do
    if ts.client_request.get_uri():match(pattern) then
        ts.http.config_int_set(TS_LUA_CONFIG_HTTP_CACHE_IGNORE_CLIENT_NO_CACHE, 1)
        ts.http.config_int_set(TS_LUA_CONFIG_HTTP_CACHE_IGNORE_CLIENT_CC_MAX_AGE, 1)
    end
end"""

# After remap.config, whose rules could turn the cache on again
_BYPASS_CREDENTIALS = """\
function do_global_post_remap()
    if ts.client_request.header["Authorization"] then
        ts.http.config_int_set(TS_LUA_CONFIG_HTTP_CACHE_HTTP, 0)
    end
    return 0
end"""

_OBEY_PRIVATE = """\
function do_global_read_response()
    local control = (ts.server_response.header["Cache-Control"] or ""):lower()
    if control:find("private") or control:find("no[-]store") or ts.server_response.header["Set-Cookie"] then
        ts.http.set_server_resp_no_store(1)
    end
    return 0
end"""


def _set_of(texts: Iterable[str]) -> str:
    return "{" + ", ".join(f'["{text}"] = true' for text in texts) + "}"


def _on_request(parameters: Parameters, body: str) -> str:
    if parameters.sites:
        body = (
            'local host = (ts.client_request.header["Host"] or ""):lower():match("^[^:]*")\n'
            f"if not ({_set_of(parameters.hosts)})[host] then return 0 end\n{body}"
        )
    return f"function do_global_read_request()\n{indent(body, '    ')}\n    return 0\nend"


def _drop_parameters(parameters: Parameters) -> str:
    return _on_request(parameters, _DROP_PARAMETERS.format(names=_set_of(parameters.names)))


def _sort_parameters(parameters: Parameters) -> str:
    """Only the queries that have exactly the parameters that were seen."""
    queries = _set_of("&".join(sorted(names)) for names in parameters.queries)
    return _on_request(parameters, _SORT_PARAMETERS.format(queries=queries))


def _ignore_reloads(parameters: Parameters) -> str:
    # In Lua's patterns a dash repeats, and there are no alternatives.
    patterns = _set_of(f"^{regex.replace('-', '[-]')}$" for regex in parameters.path_regexes)
    return _on_request(parameters, _IGNORE_RELOADS.format(patterns=patterns))


def _store_size(parameters: Parameters) -> str:
    return "%(megabytes)sM" if parameters.size > MIN_STORE_MEGABYTES * 2**20 else f"{MIN_STORE_MEGABYTES}M"


def _script(name: str, text: str | Callable[[Parameters], str]) -> tuple[Template, ...]:
    file = f"cachetap-{name}-%(digest)s.lua"
    return (
        Template(f"In a new file, {file}, beside plugin.config", text),
        Template("At the top of plugin.config, which takes a restart", f"tslua.so {file}"),
    )


def _collapse(parameters: Parameters) -> str:
    """Waiting requests poll for the copy, and then for its body. By default the latter costs 50 ms a time."""
    polls = max(1, round(parameters.seconds * 100))
    settings = {
        "http.cache.open_write_fail_action": 5,  # look for the copy again
        "http.cache.open_read_retry_time": 10,
        "http.cache.max_open_read_retries": polls,
        "cache.enable_read_while_writer": 1,
        "cache.read_while_writer_retry.delay": 5,
        "cache.read_while_writer.max_retries": max(polls, 200),  # in all, no shorter than by default
    }
    return "\n".join(f"CONFIG proxy.config.{name} INT {value}" for name, value in settings.items())


TEMPLATES: Templates = {
    "drop_parameters": _script("drop-parameters", _drop_parameters),
    "sort_parameters": _script("sort-parameters", _sort_parameters),
    "ignore_reloads": _script("ignore-reloads", _ignore_reloads),
    "collapse": (Template(_RECORDS, _collapse),),
    "keep_alive": (Template(_RECORDS, "CONFIG proxy.config.http.keep_alive_enabled_out INT 1"),),
    "raise_size_limit": (
        Template(
            "In records.config, for all sites, in place of a lower limit (0 is no limit)",
            "CONFIG proxy.config.cache.max_doc_size INT %(bytes)s",
        ),
    ),
    "enlarge_store": (Template("In storage.config, in place of a smaller size after the path", _store_size),),
    "bypass_credentials": _script("bypass-credentials", _BYPASS_CREDENTIALS),
    "obey_private": _script("obey-private", _OBEY_PRIVATE),
}
TEMPLATES["obey_set_cookie"] = TEMPLATES["obey_private"]
