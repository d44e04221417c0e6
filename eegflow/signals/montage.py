"""Montages: which channels each has, given the recordings."""

from collections.abc import Iterable, Sequence

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.core.layout import AS_RECORDED, NEIGHBOURS, OWN_MONTAGES, SCALP, layout_of, own_names, places
from eegflow.core.recording import Channel
from eegflow.signals.derivation import CUSTOM, MONTAGES, derive

LEAST_SHARED = 0.75  # of all the contacts' names, in every recording; below it, a cube goes by places

_CORPUS_MONTAGES = {"tusz": "tcp", "chbmit": "chbmit", "bonn": AS_RECORDED}


def default_montage(corpora: Iterable[str], layouts: Iterable[Sequence[Channel]] = ()) -> str:
    intracranial = [layout_of(tuple(recorded)).is_intracranial for recorded in layouts]
    if 2 * sum(intracranial) > len(intracranial):
        return NEIGHBOURS
    kinds = set(corpora)
    return _CORPUS_MONTAGES.get(kinds.pop(), "double-banana") if len(kinds) == 1 else "double-banana"


def resolve_montage(words: Sequence[str], layouts: Iterable[Sequence[Channel]]) -> tuple[str, tuple[str, ...]]:
    """The name and channels of a montage, given as one name or as a list of pairs."""
    if len(words) == 1 and words[0] in MONTAGES:
        return words[0], MONTAGES[words[0]]
    distinct = list(dict.fromkeys(map(tuple, layouts)))
    if len(words) == 1 and words[0] in OWN_MONTAGES:
        if channels := _own_channels(words[0], distinct):
            return words[0], channels
        raise nothing_derived(words[0], distinct)
    if not any(any(derive(recorded, tuple(words))) for recorded in distinct):
        if distinct and all("-" in word for word in words) and any(c.isdigit() for c in "".join(words)):
            raise nothing_derived(",".join(words), distinct)
        raise unknown_choice("montage", ",".join(words), [*MONTAGES, *OWN_MONTAGES, "or pairs that were recorded"])
    if len(set(words)) < len(words):
        raise UsageError(f"montage {','.join(words)} names a pair twice")
    return CUSTOM, tuple(words)


def missing_pairs(recorded: tuple[Channel, ...], pairs: tuple[str, ...], montage: str = CUSTOM) -> tuple[str, ...]:
    """The channels that a recording cannot give. Where they are places: those of its own that it cannot."""
    if own_names(recorded, pairs, montage) != pairs:
        pairs = tuple(layout_of(recorded).own_channels(montage))
    return tuple(pair for pair, terms in zip(pairs, derive(recorded, pairs, montage), strict=True) if not terms)


def nothing_derived(montage: str, layouts: Sequence[tuple[Channel, ...]]) -> UsageError:
    """Why a montage has no channel in any of these recordings, and the way out."""
    start = f"montage {montage}: no recording gives any of its channels, so the cube would be all NaN"
    table = "`eegflow ingest --channels TABLE`"
    if not layouts:
        return UsageError(start)
    voltages = [channel for recorded in layouts for channel in recorded if channel.unit == "uV"]
    if not voltages:
        units = ", ".join(sorted({repr(channel.unit) for recorded in layouts for channel in recorded})[:4])
        return UsageError(f"{start}; no channel has a known unit of voltage (only {units}); set `unit` with {table}")
    if all(channel.bad for channel in voltages):
        return UsageError(f"{start}; every channel is marked bad; set `status` with {table}")
    labels = list(dict.fromkeys(channel.label for channel in voltages))
    shown = ", ".join(labels[:6]) + ", ..." * (len(labels) > 6)
    usable = [name for name in ("double-banana", *OWN_MONTAGES) if name != montage and _serves(name, layouts[0])]
    other = f"choose --montage {' or '.join(usable)}, " if usable else ""
    return UsageError(f"{start}; for {shown}, {other}list pairs of them, or set `rename` or `type` with {table}")


def _serves(montage: str, recorded: tuple[Channel, ...]) -> bool:
    return any(derive(recorded, MONTAGES.get(montage) or tuple(layout_of(recorded).own_channels(montage)), montage))


def _own_channels(montage: str, layouts: Sequence[tuple[Channel, ...]]) -> tuple[str, ...]:
    """All the recordings' channels; or places, where they have contacts of their own and that would be mostly NaN."""
    each = [own for recorded in layouts if (own := layout_of(recorded).own_channels(montage))]
    spellings: dict[object, str] = {}
    for own in each:
        for name, channel in own.items():
            spellings.setdefault(channel if montage == AS_RECORDED else name, name)
    names = tuple(dict.fromkeys(spellings.values()))
    on_the_scalp = all(channel.kind == SCALP for own in each for channel in own.values())
    if on_the_scalp or min(map(len, each)) >= LEAST_SHARED * len(names):
        return names
    return places(max(len(layout_of(recorded).good_channels(montage)) for recorded in layouts))
