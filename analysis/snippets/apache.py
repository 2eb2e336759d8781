"""Apache's snippets.

None turns CacheQuickHandler off, which would make the key from the rewritten URL. So none can change a
request for some URLs only: by default the cache answers before such rules run.
"""

from .parameters import Parameters
from .template import Template, Templates

_EACH_HOST = "At the top of each VirtualHost with a cache, with %s loaded"

# It stores Set-Cookie. An If section is applied after all others, so after the operator's own rules.
_OBEY_PRIVATE = """\
Header note Cache-Control cachetap_control
<If "true">
    CacheStorePrivate Off
    CacheStoreNoStore Off
    Header merge Cache-Control private "expr=note('cachetap_control') =~ /private|no-store/i"
    Header merge Cache-Control private "expr=-n resp('Set-Cookie')"
</If>"""


def _drop_parameters(parameters: Parameters) -> str:
    """The name None would empty the operator's own list."""
    return "\n".join(
        f"CacheIgnoreURLSessionIdentifiers {name}" for name in parameters.names if name.lower() != "none"
    )


TEMPLATES: Templates = {
    "drop_parameters": (
        Template(
            "In the VirtualHost of %(sites)s, with a copy of any such lines that it now inherits",
            _drop_parameters,
        ),
    ),
    "ignore_reloads": (
        Template(
            "At the end of the VirtualHost of %(sites)s, for all its URLs, not only files",
            "CacheIgnoreCacheControl On",
        ),
    ),
    "keep_alive": (
        Template(
            "On the ProxyPass line of %(sites)s, in place of any disablereuse; also remove any "
            "proxy-nokeepalive",
            "enablereuse=On",
        ),
    ),
    # A VirtualHost with any directive of mod_cache_disk no longer inherits CacheRoot, and stores nothing.
    "raise_size_limit": (
        Template(
            "Beside CacheRoot and nowhere else, for all its sites, in place of any lower limit",
            "CacheMaxFileSize %(bytes)s",
        ),
    ),
    "bypass_credentials": (Template(_EACH_HOST % "mod_setenvif", "SetEnvIf Authorization . no-cache"),),
    "obey_private": (Template(_EACH_HOST % "mod_headers", _OBEY_PRIVATE),),
}
TEMPLATES["obey_set_cookie"] = TEMPLATES["obey_private"]
