"""The bytes of a remote file that have come or are on their way, so that none is asked for twice."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import pairwise
from typing import NamedTuple

from qstar_coffea.io.remote.link import Span

SPARE = 32 << 20
"""Bytes that are held besides those which the latest requests want."""
_FIRST = 8 << 20  # the bytes that came first hold the file's headers, and stay
_LONGEST = 8 << 20


class Segment(NamedTuple):
    start: int
    stop: int
    age: int
    """How many bytes had been asked for before it."""
    answer: Future[bytes]


def _union(spans: Sequence[Span]) -> list[Span]:
    out: list[Span] = []
    for start, stop in sorted(spans):
        if out and start <= out[-1][1]:
            out[-1] = out[-1][0], max(out[-1][1], stop)
        elif start < stop:
            out.append((start, stop))
    return out


class Held:
    """Segments in order, which never overlap."""

    def __init__(self) -> None:
        self._segments: list[Segment] = []
        self._asked = 0

    def __len__(self) -> int:
        return sum(segment.stop - segment.start for segment in self._segments)

    def within(self, start: int, stop: int) -> Iterator[Segment]:
        i = bisect_right(self._segments, start, key=lambda segment: segment.stop)
        while i < len(self._segments) and self._segments[i].start < stop:
            yield self._segments[i]
            i += 1

    def missing(self, spans: Sequence[Span]) -> list[Span]:
        holes = []
        for start, stop in _union(spans):
            for segment in self.within(start, stop):
                holes.append((start, segment.start))
                start = segment.stop
            holes.append((start, stop))
        return [(start, stop) for start, stop in holes if start < stop]

    def requests(self, holes: list[Span], gap: int) -> list[Span]:
        """The holes, joined across the shortest gaps for as long as that adds no more than a fifth."""
        spare, bridges = sum(stop - start for start, stop in holes) // 5 + 4096, []
        for start, stop in sorted(((a[1], b[0]) for a, b in pairwise(holes)), key=lambda s: s[1] - s[0]):
            if stop - start <= min(gap, spare) and not any(self.within(start, stop)):
                bridges.append((start, stop))
                spare -= stop - start
        joined = _union(holes + bridges)
        return [
            (at, min(at + _LONGEST, stop)) for start, stop in joined for at in range(start, stop, _LONGEST)
        ]

    def add(self, spans: Sequence[Span], answer: Future[list[bytes]]) -> None:
        """Enter a request. Each span gets an answer of its own, so that dropping it frees its bytes."""
        parts = [Future[bytes]() for _ in spans]
        for (start, stop), part in zip(spans, parts, strict=True):
            self._segments.append(Segment(start, stop, self._asked, part))
            self._asked += stop - start
        self._segments.sort(key=lambda segment: segment.start)

        def share(answer: Future[list[bytes]]) -> None:
            error = answer.exception()
            for i, part in enumerate(parts):
                part.set_exception(error) if error else part.set_result(answer.result()[i])

        answer.add_done_callback(share)

    def drop(self, unwanted: Callable[[Segment], bool]) -> None:
        self._segments = [segment for segment in self._segments if not unwanted(segment)]

    def trim(self, wanted: Sequence[Span]) -> None:
        """Let the oldest bytes go, but for those that are wanted."""
        oldest = self._asked - SPARE
        kept = {segment.start for span in _union(wanted) for segment in self.within(*span)}
        self.drop(lambda segment: _FIRST <= segment.age < oldest and segment.start not in kept)
