"""HAProxy's snippets."""

from .template import Templates

TEMPLATES: Templates = {}
