"""The `own_probes` component, which keeps cachetap's probes out of the results."""

from collections.abc import Sequence
from typing import Annotated

from ...analysis.http.headers import has_probe_signature
from ...events import Transaction, Underway
from .. import base
from ..base import Component, option

# The keys that sign this process's probes, so that no setting can make a monitor count its own.
keys_in_use: set[bytes] = set()


class OwnProbes(Component):
    """Removes the probes of this process, and those signed with a shared key."""

    takes = gives = (Transaction, Underway)

    class Options(base.Options):
        key_file: Annotated[
            str | None, option("A file with the key that other monitors sign probes with")
        ] = None

    options: Options

    def start(self) -> None:
        self.keys: set[bytes] = set()
        if self.options.key_file is not None:
            from ..sinks.anonymisation import load_key

            self.keys.add(load_key(self.options.key_file))

    def process(self, batch: Sequence[Transaction | Underway]) -> None:
        self.emit(
            [each for each in batch if not self._is_ours(each)] if has_probe_signature(batch) else batch
        )

    def _is_ours(self, event: Transaction | Underway) -> bool:
        signature = event.request.cachetap_probe if event.request else None
        if signature is None:
            return False
        from ...analysis.probes.signature import is_valid_signature

        is_ours = is_valid_signature(signature, event, self.keys | keys_in_use)
        if isinstance(event, Transaction):
            self.counters["skipped.own_probe" if is_ours else "wrong_probe_marks"] += 1
            if not is_ours:
                self.notice(
                    "Some requests have a probe signature that no key confirms, and count as traffic. "
                    "If a monitor of yours sent them, give it and this command the same --probe-key."
                )
        return is_ours
