"""The resolver, with a long delay. Takes the same arguments."""

import sys
import time

from . import resolver

_DELAY_S = 0.6


class Handler(resolver.Handler):
    def handle(self):
        time.sleep(_DELAY_S)
        super().handle()


if __name__ == "__main__":
    resolver.Handler = Handler
    resolver.main(*sys.argv[1:])
