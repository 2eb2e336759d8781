from collections import Counter

import pytest

from cachetap.analysis.groups.names import HeavyHitters, Prefixes


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/", "/"),
        ("/?q=/a/b", "/"),
        ("/search?q=a", "/search"),
        ("/favicon.ico", "/favicon.ico"),
        ("/product/2", "/product/*"),
        ("/product/2/reviews", "/product/*"),
        ("/product/", "/product/*"),
        ("/product/shoes/?page=2", "/product/*"),
        ("/api/v2/users/7", "/api/v2/*"),
        ("/assets/3fa9c1d2/app.js", "/assets/*"),
        ("/2026/12/news", "/*"),
        ("/how-to-boil-an-egg/", "/*"),
        ("/" + "w" * 5000, "/*"),
    ],
)
def test_a_prefix_ends_before_what_names_one_thing(path, name):
    assert Prefixes(Counter()).name_of("shop", path, 1) == f"shop{name}"


def test_the_longest_given_prefix_wins_and_may_name_a_site():
    prefixes = Prefixes(Counter(), ["/product/1", "/product/12*", "blog/2026/"])
    asked = [("shop", "/product/123"), ("shop", "/product/19"), ("blog", "/2026/a"), ("shop", "/2026/a")]
    assert [prefixes.name_of(*each, 1) for each in asked] == [
        "shop/product/12*",
        "shop/product/1*",
        "blog/2026/*",
        "shop/*",
    ]


def words(count):
    return ["".join(chr(97 + int(digit)) for digit in str(number)) for number in range(count)]


def test_many_subdirectories_are_joined_and_a_scan_cannot_crowd_out_a_busy_path():
    prefixes = Prefixes(Counter())
    users = {prefixes.name_of("shop", f"/user/{word}/posts", 1) for word in words(5000)}
    scanned = {prefixes.name_of("shop", f"/{word}.php", 1) for word in words(5000)}
    assert "shop/user/*" in users
    assert len(users) <= 40
    assert len(scanned) <= 200
    assert [prefixes.name_of("shop", "/new/page", 20) for _ in range(20)][-1] == "shop/new/*"


def test_only_heavy_values_are_named_unless_asked_for():
    heavy, exact = HeavyHitters(), HeavyHitters(1000)
    named = Counter()
    for number in range(20_000):
        value = "crawler" if number % 10 == 0 else f"user{number % 499}"
        assert exact.name_of(value, 1) == value
        named[heavy.name_of(value, 1)] += number > 100
    assert +named == {"crawler": 1989, "(others)": 17910}
