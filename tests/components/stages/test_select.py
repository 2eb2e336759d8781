import pytest

from cachetap.components.stages.select import Select
from cachetap.events import Chain, InputError, Node, Transaction


def chain(outcome, status, fetched=None):
    def transaction(status):
        return Transaction(1.0, 2.0, "10.0.0.1", 1, "10.0.0.2", 80, status=status)

    return Chain(
        transaction(status), Node("10.0.0.2", 80, "c"), outcome, server=fetched and transaction(fetched)
    )


CHAINS = [chain("hit", 200), chain("miss", 404, 404), chain("revalidated", 200, 304)]


def selected(field, values, invert=False, event="Chain"):
    select, kept = Select(Select.Options(event=event, field=field, values=values, invert=invert)), []
    select.send = kept.extend
    select.process(CHAINS)
    return [each.outcome for each in kept]


def test_it_keeps_the_named_values_or_all_others():
    assert selected("outcome", ("hit", "miss")) == ["hit", "miss"]
    assert selected("outcome", ("hit", "miss"), invert=True) == ["revalidated"]


def test_a_path_may_lead_through_a_missing_record():
    assert selected("server.status", (304,)) == ["revalidated"]


def test_a_number_in_quotes_matches_a_number():
    assert selected("client.status", ("404",)) == ["miss"]


@pytest.mark.parametrize(
    ("event", "field", "value", "message"),
    [
        ("chain", "outcome", "hit", "Did you mean 'Chain'"),
        ("Chain", "client.sight", "x", "Did you mean 'site'"),
        ("Chain", "client", "x", "not a single value. Name one of its fields, such as 'client.ts'"),
        ("Chain", "peers", "x", "not a single value"),
        ("Chain", "outcome", "HIT", "outcome is never 'HIT'. Did you mean 'hit'"),
        ("PeerQuery", "result", "mis", "Did you mean 'miss'"),
        ("Chain", "client.status", "ok", "client.status is never 'ok'. Expected int"),
    ],
)
def test_what_could_never_match_is_refused(event, field, value, message):
    with pytest.raises(InputError, match=message):
        selected(field, (value,), event=event)
