"""Amounts as people read them."""


def readable_bytes(count: float) -> str:
    for unit in "B", "kB", "MB", "GB":
        if abs(count) < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
