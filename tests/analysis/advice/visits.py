"""Scripts fetches for several users, a second apart, each taking 100 ms and 1,300 bytes."""

from itertools import count

from ..traffic import CACHE, SIBLING, Traffic

FRESH = {"cache_control": "max-age=600"}


class Visits(Traffic):
    def __init__(self, software="varnish"):
        super().__init__()
        self.software, self.clock = software, count()

    def visit(self, path, user=0, content=1, gets=FRESH, sends=None, cookie=None, time=None, **details):
        """`content` is the body's digest, and `cookie` that of the user's cookie."""
        time = next(self.clock) if time is None else time
        sends = (sends or {}) | {"cookie": cookie is not None}
        by = f"192.0.2.{101 + user}"
        self.miss(
            time, path, by=by, gets=gets, sends=sends, body_digest=content, user_digest=cookie, **details
        )
        return self

    def by_users(self, path, users=6, cookies=False, **details):
        for user in range(users):
            self.visit(path, user, cookie=user + 1 if cookies else None, **details)
        return self

    def results(self):
        self.role_options["caches"] = [f"{CACHE}:80", f"{SIBLING}:80"]
        return self.run(options={("reasons", "software"): self.software} if self.software else {})[1]

    def findings(self):
        return {each["kind"]: each for each in self.results()["findings"]}

    def snippets(self, kind):
        return [(each["target"], each["text"], *each["urls"]) for each in self.findings()[kind]["snippets"]]
