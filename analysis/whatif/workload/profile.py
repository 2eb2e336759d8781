"""The parameters of a workload, which `workload` measures, `forecast` extrapolates and `generate` uses."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from ....events import InputError
from ..result import FORMAT_VERSION

MAX_ALPHA, MAX_BETA = 3.0, 0.95  # of a generated trace
MAX_DATE = 2.5e11  # before the year 10000

Bytes = Annotated[float, Meta(ge=0, le=1e15)]
Exponent = Annotated[float, Meta(ge=-100, le=100)]
Count = Annotated[int, Meta(ge=1, le=10**15)]
ClassName = Literal["html", "image", "multimedia", "other"]


class ClassProfile(Struct):
    """The parameters of one content class. None means unknown."""

    share: Annotated[float, Meta(ge=0, le=1e6)]
    requests: Count | None = None  # with `objects`, it gives the objects for each request
    objects: Count | None = None
    alpha: Exponent | None = None
    beta: Exponent | None = None
    mean_size: Bytes | None = None
    size_deviation: Bytes | None = None
    mean_request_size: Bytes | None = None


class Profile(Struct):
    """The parameters of a whole workload, read from a study's JSON."""

    classes: Annotated[dict[ClassName, ClassProfile], Meta(min_length=1)]
    requests: Count | None = None
    rate: Annotated[float, Meta(ge=1e-12, le=1e18)] | None = None
    date: Annotated[float, Meta(ge=-MAX_DATE / 5, le=MAX_DATE)] | None = None
    version: int = FORMAT_VERSION


def parse_profile(metrics: object, name: str) -> Profile:
    """Validate a study's decoded JSON as a profile. `name` identifies the input in error messages."""
    try:
        profile = msgspec.convert(metrics, Profile, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{name} is not the JSON of `whatif workload` or `forecast`: {error}") from None
    if profile.version != FORMAT_VERSION:
        raise InputError(f"{name} has version {profile.version}, and this cachetap reads {FORMAT_VERSION}")
    if not any(each.share for each in profile.classes.values()):
        raise InputError(f"no class has a share of the requests in {name}")
    return profile
