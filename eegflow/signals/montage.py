"""Montages, and how to derive their pairs from whatever was recorded.

Recorded channels are edges between electrodes, and a pair is the signed sum along the shortest path.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from eegflow.core.electrodes import electrodes_of
from eegflow.core.errors import UsageError, unknown_choice
from eegflow.core.recording import Channel

AS_RECORDED = "as-recorded"
CUSTOM = "custom"


def _chains(*chains: str) -> tuple[str, ...]:
    return tuple(f"{a}-{b}" for chain in chains for a, b in zip(chain.split(), chain.split()[1:], strict=False))


_BANANA = _chains("FP1 F7 T7 P7 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T8 P8 O2", "FZ CZ PZ")
MONTAGES = {
    "tcp": _chains("FP1 F7 T3 T5 O1", "FP2 F8 T4 T6 O2", "A1 T3 C3 CZ C4 T4 A2", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2"),
    "chbmit": _BANANA + _chains("P7 T7 FT9 FT10 T8"),
    "double-banana": _BANANA,
}
_CORPUS_MONTAGES = {"tusz": "tcp", "chbmit": "chbmit", "bonn": AS_RECORDED}


class Term(NamedTuple):
    channel: int  # its place among the recorded channels
    sign: int


def default_montage(corpora: Iterable[str]) -> str:
    kinds = set(corpora)
    return _CORPUS_MONTAGES.get(kinds.pop(), "double-banana") if len(kinds) == 1 else "double-banana"


def resolve_montage(words: Sequence[str], layouts: Iterable[Sequence[Channel]]) -> tuple[str, tuple[str, ...]]:
    """The name and channels of a montage, given as one name or as a list of pairs."""
    if len(words) == 1 and words[0] in MONTAGES:
        return words[0], MONTAGES[words[0]]
    if list(words) == [AS_RECORDED]:
        labels: dict[tuple[str, str], str] = {}
        for layout in layouts:
            for channel in layout:
                if channel.unit == "uV":
                    labels.setdefault(electrodes_of(channel.label), channel.label)
        if not labels:
            raise UsageError("montage as-recorded: no recording has a channel in a known unit of voltage")
        return AS_RECORDED, tuple(labels.values())
    if not any(any(derive(tuple(layout), tuple(words))) for layout in layouts):
        raise unknown_choice("montage", ",".join(words), [*MONTAGES, AS_RECORDED, "or pairs that were recorded"])
    if len(set(words)) < len(words):
        raise UsageError(f"montage {','.join(words)} names a pair twice")
    return CUSTOM, tuple(words)


@lru_cache(maxsize=1024)
def derive(recorded: tuple[Channel, ...], pairs: tuple[str, ...]) -> tuple[tuple[Term, ...], ...]:
    """For each pair, the recorded channels whose signed sum it is; none where there is no path."""
    edges: dict[str, list[tuple[str, Term]]] = defaultdict(list)
    usable = [(index, *electrodes_of(c.label)) for index, c in enumerate(recorded) if c.unit == "uV"]
    # Forward edges come first, so a pair that was recorded as it is beats its reverse; of duplicates the first wins.
    for index, first, second in usable:
        edges[first].append((second, Term(index, 1)))
    for index, first, second in usable:
        edges[second].append((first, Term(index, -1)))
    return tuple(_shortest_path(edges, *electrodes_of(pair)) for pair in pairs)


def missing_pairs(recorded: tuple[Channel, ...], pairs: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(pair for pair, terms in zip(pairs, derive(recorded, pairs), strict=True) if not terms)


def native_rate(recorded: tuple[Channel, ...], pairs: tuple[str, ...]) -> float:
    """The commonest rate of the channels that the pairs need."""
    used = [recorded[term.channel] for terms in derive(recorded, pairs) for term in terms]
    return Counter(channel.sfreq for channel in used or recorded).most_common(1)[0][0]


def _shortest_path(edges: dict[str, list[tuple[str, Term]]], start: str, goal: str) -> tuple[Term, ...]:
    paths: dict[str, tuple[Term, ...]] = {start: ()}
    queue = deque([start])
    while queue and goal not in paths:
        here = queue.popleft()
        for there, term in edges.get(here, ()):
            if there not in paths:
                paths[there] = (*paths[here], term)
                queue.append(there)
    return paths.get(goal, ())
