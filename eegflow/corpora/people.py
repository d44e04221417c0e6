"""Which folders of a lab's tree are people."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from eegflow.corpora.annotations.keys import subject_key

# Folders that sort recordings by something other than the person. One person may be in several of them.
_NOT_A_PERSON = re.compile(
    r"([eb]dfs?|i?eegs?|data|raw|files|recordings?|records|exports?|patients|subjects|incoming|inbox|new|old|archive"
    r"|backup|copy|train(ing)?|test(ing)?|dev|eval|val(idation)?|non?|seizures?|sz|free"
    r"|ictal|pre|post|inter|(ab)?normal|background|baseline|cases|controls|healthy|epilepsy|sleep|awake"
    r"|routine|[-_ ])+"
    r"|(ses|session|visit|day|night|week|run|batch|part|disk|site|ward|rec|recording|eeg)[-_ ]?(\d+|[a-z])"
    r"|(19[89]|20[0-4])\d([-_. ]?[01]\d([-_. ]?[0-3]\d)?)?|[0-3]\d[-_.][0-3]\d[-_.](19|20)?\d\d"
)
_PLAINLY_A_PERSON = re.compile(r"(patient|participant|subject|pat|sub)[-_ ]*(\d+|[-_ ][a-z]{1,2}\d*)", re.IGNORECASE)
_DATE_FOLDER = re.compile(r"[01]\d|[0-3]\d")
_INSTITUTION = re.compile(r"\b((my|our|eeg)?labs?|laboratory|hospitals?|clinics?|cent(re|er)s?|university|institute)\b")
_COLLECTION = re.compile(r"\b(my)?(study|studies|cohorts?|corpus|corpora|data ?sets?|database|projects?)\b")
_ID = re.compile(r"[a-z]{0,4}[-_ ]?\d+")
_PERSONS_ID = re.compile(r"(p|pt|case|subj)[-_ ]?\d+")
_VISIT = re.compile(
    r"[vt][-_ ]?\d\d?|.*\d{4}[-_.]?[01]\d[-_.]?[0-3]\d.*|rest(ing)?|task|morning|evening|day|night|before|after"
    r"|follow[-_ ]?up|(eyes[-_ ]?)?(open|closed)|e[oc]"
    r"|admission|discharge|icu|emu|telemetry|ambulatory|(in|out)patient|home|(pre|post)[-_ ]?op"
)
_DEEPEST = 20  # folders of people, one inside another
_FEWEST_IN_A_SERIES = 5  # fewer folders may as well be one person's visits

_Path = tuple[str, ...]


def people_of(folders: Iterable[str]) -> dict[str, str]:
    """The person of each folder that holds recordings, given by its path from the root; empty if there is none.

    It is the highest folder that could be one, unless that plainly holds people. Too high a one joins people, which
    is safer than splitting one.
    """
    paths = {folder: tuple(folder.split("/")) if folder else () for folder in folders}
    names = {name for path in paths.values() for name in path}
    id_lengths = {len(name) for name in names if name.isdigit() and not _NOT_A_PERSON.fullmatch(name)} - {1, 2}
    chains = {folder: tuple(_possible_people(path, id_lengths)) for folder, path in paths.items()}
    found = dict(_chosen(list(set(chains.values())), 0))
    homes: dict[str, set[_Path]] = {}
    placed = {}
    for folder, path in paths.items():
        chain, depth = chains[folder], found[chains[folder]]
        person = next(filter(_PLAINLY_A_PERSON.fullmatch, path), chain[depth] if depth < len(chain) else "")
        home = tuple(name for name in chain[:depth] if _INSTITUTION.search(_words(name)))
        homes.setdefault(subject_key(person), set()).add(home)
        placed[folder] = home, person
    # Two hospitals each have a P1.
    return {
        folder: "/".join([*home, person]) if person and len(homes[subject_key(person)]) > 1 else person
        for folder, (home, person) in placed.items()
    }


def _possible_people(path: _Path, id_lengths: set[int]) -> Iterator[str]:
    in_date = False
    for folder in path:
        is_id = folder.isdigit() and len(folder) in id_lengths  # beside 1001, the folder 2001 is no year
        if is_id or not (_NOT_A_PERSON.fullmatch(folder.lower()[:40]) or (in_date and _DATE_FOLDER.fullmatch(folder))):
            yield folder
            in_date = False
        else:
            in_date = folder[0].isdigit()


def _chosen(chains: list[_Path], depth: int) -> Iterator[tuple[_Path, int]]:
    """Each chain of folders, with the place of the person in it. They agree above `depth`."""
    groups: dict[str, list[_Path]] = {}
    for chain in chains:
        if len(chain) > depth:
            groups.setdefault(chain[depth], []).append(chain)
        else:
            yield chain, depth
    below = {
        name: {c[depth + 1].lower() if len(c) > depth + 1 else "" for c in group} for name, group in groups.items()
    }
    holders = {name for name in groups if _holds_people(name, below[name])}
    rest = {name: inside for name, inside in below.items() if name not in holders}
    if _all_hold_people(rest, is_alone=len(groups) == 1, depth_left=max(map(len, chains)) - depth):
        holders.update(rest)
    for name, group in groups.items():
        yield from _chosen(group, depth + 1) if name in holders and depth < _DEEPEST else ((c, depth) for c in group)


def _holds_people(name: str, inside: set[str]) -> bool:
    """Whether its own name says so, or the names inside it do."""
    if _INSTITUTION.search(words := _words(name)) or _COLLECTION.search(words):
        return True
    people = [child for child in inside if _PERSONS_ID.fullmatch(child) or _PLAINLY_A_PERSON.fullmatch(child)]
    return not _is_id(name) and 2 * len(people) >= len(inside)


def _all_hold_people(below: dict[str, set[str]], is_alone: bool, depth_left: int) -> bool:
    """A person's folders have names that recur with the next person, and seldom are many. Those of people do not."""
    if any(_is_id(name) or "" in inside for name, inside in below.items()):
        return False
    if max(Counter(child for inside in below.values() for child in inside).values(), default=0) > 1:
        return False
    if is_alone:
        (inside,) = below.values() or [set()]
        return (len(inside) > 1 or depth_left > 2) and not all(map(_VISIT.fullmatch, inside))
    return all(
        len(inside) >= _FEWEST_IN_A_SERIES and not any(map(_VISIT.fullmatch, inside)) for inside in below.values()
    )


def _is_id(name: str) -> bool:
    return bool(_ID.fullmatch(name.lower()) or _PLAINLY_A_PERSON.fullmatch(name))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
