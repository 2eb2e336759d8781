"""Varnish's snippets. Subroutines of one name run in turn, so none returns before the operator's own."""

from .parameters import Parameters
from .template import Template, Templates

_VCL = "In your VCL, above your own subroutines, in the order given"


def _on_request(*statements: str, for_urls: bool = False) -> str:
    condition = 'req.http.host ~ "(?i)^%(host_regex)s$"'
    if for_urls:
        condition += ' && req.method ~ "^(GET|HEAD)$" &&\n        req.url ~ "^(%(url_regex)s)$"'
    body = "".join(f"        {statement}\n" for statement in statements)
    return f"sub vcl_recv {{\n    if ({condition}) {{\n{body}    }}\n}}"


def _drop_request_headers(parameters: Parameters) -> str:
    """The origin cannot make a response depend on a header that it does not get."""
    # Firewalls refuse requests with no User-Agent.
    statements = [
        'set req.http.User-Agent = "Varnish";' if name == "User-Agent" else f"unset req.http.{name};"
        for name in parameters.names
    ]
    return _on_request(*statements, for_urls=True)


_DROP_PARAMETERS = _on_request(
    r'set req.url = regsub(req.url, "^([^?]*[?](?:|.*?&))%(parameter_regex)s", "\1");',
    r'set req.url = regsub(req.url, "^([^?]*)[?]$|&$", "\1");',
)
_DROP_COOKIE = _on_request("unset req.http.Cookie;", for_urls=True)
_DROP_SET_COOKIE = """
sub vcl_backend_response {
    if (bereq.http.host ~ "(?i)^%(host_regex)s$" && bereq.method == "GET" &&
        bereq.url ~ "^(%(url_regex)s)$") {
        unset beresp.http.Set-Cookie;
    }
}"""
_BYPASS_CREDENTIALS = """\
sub vcl_recv {
    if (req.http.Authorization) { set req.hash_always_miss = true; }
}
sub vcl_backend_response {
    if (bereq.http.Authorization) { set beresp.uncacheable = true; }
}"""
_KEEP_OUT = "sub vcl_backend_response {\n    if (%s) { set beresp.uncacheable = true; }\n}"

TEMPLATES: Templates = {
    "drop_parameters": (Template(_VCL, _DROP_PARAMETERS),),
    "sort_parameters": (
        Template(_VCL, "import std;\n" + _on_request("set req.url = std.querysort(req.url);")),
    ),
    "drop_cookie": (Template(_VCL, _DROP_COOKIE),),
    "drop_set_cookie": (Template(_VCL, _DROP_COOKIE + _DROP_SET_COOKIE),),
    "drop_request_headers": (Template(_VCL, _drop_request_headers),),
    "revalidate": (Template(_VCL, "sub vcl_backend_response {\n    set beresp.keep = %(seconds)ss;\n}"),),
    "enlarge_store": (
        Template("On varnishd's command line, in place of its -s", "-s malloc,%(megabytes)sm"),
    ),
    "bypass_credentials": (Template(_VCL, _BYPASS_CREDENTIALS),),
    "obey_private": (Template(_VCL, _KEEP_OUT % 'beresp.http.Cache-Control ~ "(?i)private|no-store"'),),
    "obey_set_cookie": (Template(_VCL, _KEEP_OUT % "beresp.http.Set-Cookie"),),
}
