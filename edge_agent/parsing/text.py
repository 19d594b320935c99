"""Makes outside text safe to use in a message, a topic or a file name."""

from edge_agent.parsing.limits import MAX_NAME_LENGTH

_SPACES = str.maketrans("\t\r\n\ufeff", "    ")


def decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")  # A degree sign in a Windows header.


def excerpt(payload: bytes | str, length: int = 60) -> str:
    """The start of outside text, quoted so that it cannot forge a log line."""
    text = payload[:length]
    shown = text if isinstance(text, str) else text.decode(errors="backslashreplace")
    return repr(shown) + ("..." if len(payload) > length else "")


def is_binary(payload: bytes) -> bool:
    return not payload[:64].decode(errors="surrogateescape").translate(_SPACES).isprintable()


def is_safe_name(name: str) -> bool:
    """A spreadsheet would run a name that starts like a formula."""
    is_formula = name.lstrip()[:1] in ("=", "+", "-", "@")
    return 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and not is_formula


def printable(text: str) -> str:
    """Outside text must not steer the terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def quoted(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def escape(text: str, also: str = "") -> str:
    """Outside text as one level of a topic, or a file name. Different texts stay different."""
    return "".join(
        sign
        if sign.isprintable() and sign not in "%/\\+#" + also
        else "".join(f"%{byte:02X}" for byte in sign.encode(errors="replace"))
        for sign in text
    )
