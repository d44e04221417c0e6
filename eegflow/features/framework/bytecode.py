"""What a function's instructions do with the variables and modules around it."""

import dis
import types
from collections.abc import Iterator
from itertools import islice, pairwise, takewhile

MUTATORS = ("append", "extend", "add", "update", "setdefault")
ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


def instructions_of(code: types.CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from instructions_of(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction


def maybe_written(instructions: list[dis.Instruction]) -> set[str]:
    """The outer variables that look like caches and counters. Stored outlines leave out exactly these."""
    assigned = {_start(i) for i in instructions if i.opname == "STORE_SUBSCR"}
    return {
        this.argval
        for this, following in pairwise(instructions)
        if this.opname in ("STORE_GLOBAL", "STORE_DEREF")
        or (
            this.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            and (_start(this) in assigned or (following.opname in ATTRIBUTE and following.argval in MUTATORS))
        )
    }


class Uses:
    """How a function uses one global variable, or one of its closure."""

    def __init__(self, instructions: list[dis.Instruction], name: str, in_closure: bool) -> None:
        scope, steps = "DEREF" if in_closure else "GLOBAL", _without_prefixes(instructions)
        stores = [i for i in steps if (i.opname, i.argval) == (f"STORE_{scope}", name)]
        targets = {_start(i) for i in steps if i.opname == "STORE_SUBSCR" or i in stores}
        loads = [place for place, i in enumerate(steps) if (i.opname, i.argval) == (f"LOAD_{scope}", name)]
        self.assigned = bool(stores) or any(_start(steps[place]) in targets for place in loads)
        # For each other use, the attributes that follow the name.
        self.chains = [
            [i.argval for i in takewhile(lambda i: i.opname in ATTRIBUTE, islice(steps, place + 1, None))]
            for place in loads
            if _start(steps[place]) not in targets
        ]

    def writes(self, container: bool) -> bool:
        return self.assigned or (container and any(chain and chain[0] in MUTATORS for chain in self.chains))

    def reads(self, container: bool) -> bool:
        return any(
            not (container and chain and chain[0] in MUTATORS) or chain[0] == "setdefault" for chain in self.chains
        )


def imports(instructions: list[dis.Instruction], package: str) -> Iterator[str]:
    """The modules that the code imports as it runs. Its own package stands for a relative import."""
    steps = _without_prefixes(instructions)
    for level, instruction in zip(steps, steps[2:], strict=False):
        if instruction.opname == "IMPORT_NAME":
            yield package if level.argval else instruction.argval


def _without_prefixes(instructions: list[dis.Instruction]) -> list[dis.Instruction]:
    return [instruction for instruction in instructions if instruction.opname != "EXTENDED_ARG"]


def _start(instruction: dis.Instruction) -> tuple[int | None, int | None] | None:
    return (instruction.positions.lineno, instruction.positions.col_offset) if instruction.positions else None
