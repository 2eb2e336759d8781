"""What the name of a query parameter suggests."""

import re
from functools import lru_cache
from typing import Literal

MAX_NAME_CHARS = 40

_WELL_KNOWN = re.compile(
    r"(utm|mtm|pk|hsa|gad)_\w+|(g|d|fb|tt|tw|y)clid|msclkid|irclickid|[gw]braid|gclsrc|srsltid|_g[al]"
    r"|mc_[ce]id|_hs(enc|mi)|mkt_tok|igshid|li_fat_id|epik|s_kwcid"
)
# Content that is alike for every value proves nothing of these: they may grant access, name a version, or
# matter on pages that were not seen.
_MEANINGFUL = re.compile(
    r".*(token|sig|key|auth|secret|pass|sess|expir|policy|hmac|hash|nonce|csrf|jwt|ticket|preview).*|x-.*"
    r"|[a-z_]|id|sid|uid|code|state|md5|st|page|search|query|lang|locale|sort|order|ver|version|rev|cb|ts",
    re.IGNORECASE,
)


def name_of(parameter: str) -> str:
    return parameter.partition("=")[0]


def names_of(parameters: list[str]) -> str:
    """In order, each once, and joined as in a query."""
    return "&".join(sorted({name_of(each) for each in parameters}))


@lru_cache(maxsize=2048)
def class_of(name: str) -> Literal["marketing", "meaningful", "unknown"]:
    if len(name) > MAX_NAME_CHARS:
        return "meaningful"
    return (
        "marketing"
        if _WELL_KNOWN.fullmatch(name)
        else "meaningful"
        if _MEANINGFUL.fullmatch(name)
        else "unknown"
    )


def split_marketing(query: str) -> tuple[list[str], list[str]]:
    """The well-known marketing parameters, and the others."""
    marketing: list[str] = []
    others: list[str] = []
    for parameter in query.split("&") if query else ():
        (marketing if class_of(name_of(parameter)[: MAX_NAME_CHARS + 1]) == "marketing" else others).append(
            parameter
        )
    return marketing, others


def without_marketing(url: str) -> str:
    path, _, query = url.partition("?")
    marketing, others = split_marketing(query)
    return url if not marketing else f"{path}?{'&'.join(others)}" if others else path


def normalised(url: str) -> str | None:
    """Without marketing parameters, and with the rest in order. None if it can have no other spelling."""
    path, _, query = url.partition("?")
    marketing, others = split_marketing(query)
    if not marketing and len(others) < 2:
        return None
    others.sort()
    return f"{path}?{'&'.join(others)}" if others else path
