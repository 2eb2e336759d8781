import pytest

from . import traffic
from .apache import Apache
from .proof import Case, prove, require

pytestmark = pytest.mark.lab

CASES = {
    "well configured": Case(None, traffic.PAGES),
    "unknown marketing parameter": Case("query_variant", traffic.MARKETING),
    "reloads": Case("reload", traffic.RELOADS),
    "shared cookies": Case("private_shared", traffic.FILES_SETTING_COOKIES),
}


@pytest.mark.parametrize("name", CASES)
def test_the_advice_does_what_it_predicts(name, tmp_path):
    require("apache2")
    prove(Apache, CASES[name], tmp_path)
