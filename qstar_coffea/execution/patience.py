"""What to do when a read fails: try again, wait for a server, or give the file up."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.io.failures import Unreachable
from qstar_coffea.io.files import open_file
from qstar_coffea.io.remote.link import background
from qstar_coffea.settings.urls import server_of

log = logging.getLogger("qstar_coffea")

T = TypeVar("T")

PAUSES = (0.5, 2.0, 5.0)
"""Seconds before each further try after a passing error of one file."""
OUTAGE, OUTAGE_PAUSE = 90.0, 2.0
"""Seconds for which a server may be away, and between tries meanwhile."""
MOST_LOST = 20
"""Files that may be given up for passing errors. More are an outage of some of a server's disks."""
_WITNESSES = 3


class Patience:
    """Tells a bad file, which may be skipped, from an outage, which is waited for and never skipped."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self._good: dict[str, list[str]] = {}
        self._tries: Counter[Hashable] = Counter()
        self._away: dict[Hashable, tuple[float, float]] = {}
        self._said: dict[str, float] = {}
        self._lost: set[str] = set()

    def witnesses(self, urls: Iterable[str]) -> None:
        """Name the files by which to judge whether their server works."""
        self._good = {}
        for url in urls:
            self._good.setdefault(server_of(url), []).append(url)

    def _opens(self, url: str) -> bool:
        try:
            open_file(url, self.options).close()
        except InputError:
            return False
        return True

    def _all_gone(self, url: str) -> bool:
        """Whether neither this file nor others in the same place can be opened."""
        others = [other for other in self._good.get(server_of(url), ()) if other != url]
        asked = [url, *others[:: -(-len(others) // _WITNESSES) or 1]]
        probes = [background(self._opens, each) for each in asked if others]
        return bool(others) and not any(probe.result() for probe in probes)

    def _say(self, subject: str, message: str) -> None:
        now = time.monotonic()
        if now - self._said.get(subject, -OUTAGE) >= OUTAGE:
            self._said[subject] = now
            log.warning("Warning: %s", message)

    def _outage(self, url: str, error: InputError, task: Hashable) -> float:
        place, now = server_of(url) or "the input's file system", time.monotonic()
        began, last = self._away.get(task, (now, now))
        began = began if now - last < 2 * OUTAGE else now
        self._away[task] = began, now
        if now - began >= OUTAGE:
            raise QstarError(f"{place} has failed for {now - began:.0f} s, so the run stops: {error}")
        self._say(place, f"{error}. Waiting up to {OUTAGE:.0f} s for {place} to come back.")
        return OUTAGE_PAUSE

    def pause(self, url: str, error: InputError, task: Hashable = None, opened_before: bool = True) -> float:
        """The seconds until the next try. It raises `error` for a bad file, and a plain QstarError for an outage."""
        task = url, task
        if isinstance(error, Unreachable) or ((error.transient or opened_before) and self._all_gone(url)):
            return self._outage(url, error, task)
        if error.transient and self._tries[task] < len(PAUSES):
            self._say(url, f"{error}. Trying again.")
            self._tries[task] += 1
            return PAUSES[self._tries[task] - 1]
        if self._away.pop(task, None):  # the failure may date from the outage that has just ended
            return 0.0
        if error.transient:
            self._lost.add(url)
            if len(self._lost) > MOST_LOST:
                raise QstarError(
                    f"more than {MOST_LOST} files fail as in an outage, so the run stops: {error}"
                )
        raise error

    def retried(self, url: str, action: Callable[[], T], opened_before: bool = True) -> T:
        while True:
            try:
                return action()
            except InputError as error:
                time.sleep(self.pause(url, error, action, opened_before))
