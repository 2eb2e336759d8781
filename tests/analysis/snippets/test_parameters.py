"""Only text that means nothing in any configuration language gets into a snippet."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.snippets.parameters import Parameters, is_header, is_host, is_name, is_pattern
from cachetap.analysis.snippets.rendering import for_origin

SPECIAL = "\"'\\$;{}()[]|^?+#%&<>` \t\r\n\0"


@given(st.text("a/.-_:*", max_size=5), st.sampled_from(SPECIAL), st.text("a/.-_:*1", max_size=5))
def test_no_special_character_is_admitted(before, character, after):
    text = before + character + after
    assert not any((is_host(text), is_name(text), is_pattern(text), is_pattern(f"/{text}")))
    assert character == " " or not is_header(f"Vary: {text.replace('/', '')}")


@pytest.mark.parametrize("field", ["sites", "patterns", "names"])
def test_invalid_text_is_refused_where_it_would_enter(field):
    with pytest.raises(ValueError, match="not safe"):
        Parameters(**{field: ('/a"; evil',)})


def test_a_header_cannot_bring_another():
    with pytest.raises(ValueError, match="not safe"):
        for_origin(["Vary: a\nSet-Cookie: b"], [], [])


@pytest.mark.parametrize(
    ("pattern", "matches", "others"),
    [
        ("*.css", ["/a.css", "/x/y.css?v=1"], ["/acss", "/a.css/b", "/a?b.css"]),
        ("/a/*", ["/a/", "/a/b"], ["/a/b/c", "/ab", "/a/b?preview=1"]),
        ("/a/*.png", ["/a/b.png?1"], ["/a/b.html", "/b/a/b.png"]),
        ("/a.b", ["/a.b"], ["/aXb", "/a.b?user=1", "/a.b/c"]),
    ],
)
def test_a_pattern_matches_only_what_it_names(pattern, matches, others):
    regex = Parameters(patterns=(pattern,)).fields()["url_regex"]
    assert [url for url in matches + others if re.fullmatch(regex, url)] == matches
