"""What antennas and receivers may be called, and what they are called by default."""

MAX_NAME_LENGTH = 64
NAME_RULE = f"1 to {MAX_NAME_LENGTH} printable characters"


def is_name(text: str) -> bool:
    # Control characters are ruled out here, so that a name is safe in any log or terminal.
    return 0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()


def printable(text: str) -> str:
    """Someone else's text, with control characters spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def antenna_names(count: int) -> tuple[str, ...]:
    """a00, a01, …: the number is the column of H."""
    width = max(2, len(str(count - 1)))
    return tuple(f"a{index:0{width}}" for index in range(count))


def receiver_names(count: int) -> tuple[str, ...]:
    """r0, r1, …: the number is the row of H."""
    return tuple(f"r{index}" for index in range(count))
