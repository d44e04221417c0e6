"""How a montage's channels are made from whatever was recorded.

Recorded channels are edges between electrodes, and a pair is the signed sum along the shortest path. An average or a
Laplacian weighs such paths.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from eegflow.core.contacts import contact_of, contacts_of
from eegflow.core.electrodes import electrodes_of, is_standard
from eegflow.core.layout import (
    AS_RECORDED,
    AVERAGE,
    CONTACT,
    LAPLACIAN,
    NEIGHBOURS,
    OTHER,
    SCALP,
    Layout,
    Lead,
    layout_of,
    own_names,
)
from eegflow.core.recording import Channel, cached_by_wiring
from eegflow.signals.laplacian import spline_laplacian

CUSTOM = "custom"
REREFERENCED = (AVERAGE, LAPLACIAN)  # a channel's first term is its electrode's own; the others make its reference


def _chains(*chains: str) -> tuple[str, ...]:
    return tuple(f"{a}-{b}" for chain in chains for a, b in zip(chain.split(), chain.split()[1:], strict=False))


_BANANA = _chains("FP1 F7 T7 P7 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T8 P8 O2", "FZ CZ PZ")
MONTAGES = {
    "tcp": _chains("FP1 F7 T3 T5 O1", "FP2 F8 T4 T6 O2", "A1 T3 C3 CZ C4 T4 A2", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2"),
    "chbmit": _BANANA + _chains("P7 T7 FT9 FT10 T8"),
    "double-banana": _BANANA,
}


class Term(NamedTuple):
    channel: int  # its place among the recorded channels
    weight: float


Terms = tuple[Term, ...]


@cached_by_wiring
def derive(recorded: tuple[Channel, ...], channels: tuple[str, ...], montage: str = CUSTOM) -> tuple[Terms, ...]:
    """For each channel, the recorded ones whose weighted sum it is; none where it cannot be made."""
    layout, names = layout_of(recorded), own_names(recorded, channels, montage)
    if montage in REREFERENCED:
        made = _rereferenced(layout, montage)
        return tuple(made.get(name, ()) for name in names)
    # An EOG or the like serves a pair that names it, but not under the name of a scalp electrode.
    named = [lead for lead in layout.leads if lead.kind == OTHER and not is_standard(lead.first)]
    graphs = {kind: _Graph(layout, [lead for lead in layout.leads if lead.kind == kind]) for kind in (SCALP, CONTACT)}
    graphs[OTHER] = _Graph(layout, sorted([lead for lead in layout.leads if lead.kind == SCALP] + named))
    own = layout.own_channels(montage) if montage in (NEIGHBOURS, AS_RECORDED) else {}

    def terms_of(name: str) -> Terms:
        if name in own:
            kind, first, second = own[name]
            return graphs[kind].path(first, second or first)
        if not name or montage == NEIGHBOURS:
            return ()
        if montage in MONTAGES:
            return _scalp_pair(layout, graphs[SCALP], name, by_label=False)
        return _contact_pair(layout, graphs[CONTACT], name) or _scalp_pair(layout, graphs[OTHER], name, by_label=True)

    return tuple(map(terms_of, names))


@cached_by_wiring
def native_rate(recorded: tuple[Channel, ...], channels: tuple[str, ...], montage: str = CUSTOM) -> float:
    """The commonest rate of the recorded channels that the montage needs."""
    used = [recorded[term.channel] for terms in derive(recorded, channels, montage) for term in terms]
    return Counter(channel.sfreq for channel in used or recorded).most_common(1)[0][0]


class _Graph:
    def __init__(self, layout: Layout, leads: Iterable[Lead]) -> None:
        leads = list(leads)
        good = [lead for lead in leads if not layout.recorded[lead.channel].bad]
        self._edges: dict[str, list[tuple[str, Term]]] = defaultdict(list)
        # Forward edges come first, so a pair as it was recorded beats its reverse; of duplicates the first wins.
        for lead in good:
            self._edges[lead.first].append((lead.second, Term(lead.channel, 1)))
        for lead in good:
            self._edges[lead.second].append((lead.first, Term(lead.channel, -1)))
        # A way round a bad pair would pass through the same two electrodes.
        self._bad = {frozenset(lead[2:]) for lead in leads} - {frozenset(lead[2:]) for lead in good}

    def path(self, start: str, goal: str) -> Terms:
        return () if frozenset((start, goal)) in self._bad else self.paths(start, goal).get(goal, ())

    def paths(self, start: str, goal: str | None = None) -> dict[str, Terms]:
        """`start` minus each electrode that it is connected to, at least as far as `goal`."""
        paths: dict[str, Terms] = {start: ()}
        queue = deque([start])
        while queue and goal not in paths:
            here = queue.popleft()
            for there, term in self._edges.get(here, ()):
                if there not in paths:
                    paths[there] = (*paths[here], term)
                    queue.append(there)
        return paths

    def own_channel(self, electrode: str) -> int:
        return self._edges[electrode][0][1].channel


def _scalp_pair(layout: Layout, graph: _Graph, name: str, by_label: bool) -> Terms:
    first, second = electrodes_of(name, layout.synonyms)
    if layout.cap:  # whose A1 is no ear, and whose C3 need not be the 10-20 system's
        stand_ins = layout.cap.stand_ins
        if first in stand_ins and second in stand_ins:
            return graph.path(stand_ins[first], stand_ins[second])
        if not by_label:
            return ()
        if first not in layout.cap.labels:
            first = stand_ins.get(first, first)
    return graph.path(first, second)


def _contact_pair(layout: Layout, graph: _Graph, name: str) -> Terms:
    if not layout.contacts:
        return ()
    halves = [(contact_of(name[:at]), contact_of(name[at + 1 :])) for at, sign in enumerate(name) if sign == "-"]
    for first, second in [*halves, (contact_of(name), contact_of("REF")), *contacts_of([name])]:
        of_the_scalp = first.shaft != second.shaft and all(is_standard(end.name.upper()) for end in (first, second))
        if not of_the_scalp and (terms := graph.path(first.key, second.key)):  # F3-C3 never means two shafts
            return terms
    return ()


def _rereferenced(layout: Layout, montage: str) -> dict[str, Terms]:
    own = layout.own_channels(montage)
    kind = CONTACT if layout.is_intracranial else SCALP
    graph = _Graph(layout, [lead for lead in layout.leads if lead.kind == kind])
    electrodes = [channel.first for channel in own.values()]
    weights: dict[str, Mapping[str, float]] = {}
    if montage == LAPLACIAN and kind == CONTACT:
        for key in electrodes:
            sides = [side.key for step in (-1, 1) if (side := layout.beside(layout.contacts[key], step))]
            if all(graph.path(key, side) for side in sides):
                weights[key] = dict.fromkeys(sides, -0.5)
    elif len(connected := _most_connected(graph, electrodes)) > 1:
        mean = dict.fromkeys(connected, -1 / len(connected))
        weights = dict.fromkeys(connected, mean) if montage == AVERAGE else spline_laplacian(connected, layout.cap)
    return {name: _weighed(graph, key, weights[key]) for name, (_, key, _) in own.items() if key in weights}


def _most_connected(graph: _Graph, electrodes: list[str]) -> list[str]:
    """The largest set of electrodes whose voltages against each other are known."""
    largest: list[str] = []
    seen: set[str] = set()
    for start in electrodes:
        if start not in seen:
            seen |= (reached := graph.paths(start)).keys()
            largest = max(largest, [electrode for electrode in electrodes if electrode in reached], key=len)
    return largest


def _weighed(graph: _Graph, electrode: str, others: Mapping[str, float]) -> Terms:
    """A sum over electrodes whose weights add up to 0, so that this one's own weight follows from the others'."""
    paths, weights = graph.paths(electrode), defaultdict(float, {graph.own_channel(electrode): 0.0})
    for other, weight in others.items():
        for channel, sign in paths[other]:
            weights[channel] -= weight * sign
    return tuple(Term(*item) for item in weights.items())
