"""The one place where a file's bytes become text."""

import codecs
import re
import unicodedata

from planner.errors import InvalidInput
from planner.support.doors import option
from planner.support.wording import shown

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or name it .xlsx or .npz",
    b"\x1f\x8b": "compressed with gzip a second time. Unpack it",
    b"PAR1\x15": "a Parquet file. Name it .parquet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip or xz",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip or xz",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as .xlsx or CSV",
    b"\x93NUMPY": "a NumPy array. Name it .npy",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096
"""How much of the beginning shows what a file is. A heuristic."""


class CodePageGuess(str):
    """The note that a code page was guessed."""

    __slots__ = ()


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text in Unicode or in `encoding`, with plain line ends. Refuses to guess a code page."""
    text, guess_note = _decode(content, name, encoding)
    if guess_note:
        advice = f"Save it as UTF-8, or give its code page with {option('encoding')}."
        raise InvalidInput(f"{guess_note} {advice}")
    return text


def decode_or_guess(
    content: bytes, name: str, encoding: str | None, first_line: int = 1
) -> tuple[str, list[str]]:
    """The same for a file whose numbers any code page leaves alone; a guess comes with a note."""
    text, guess_note = _decode(content, name, encoding, first_line)
    if guess_note is None:
        return text, []
    return text, [CodePageGuess(f"{guess_note} If that is wrong, give {option('encoding')}.")]


def is_wide(content: bytes) -> bool:
    """Whether it may be UTF-16 or UTF-32, in which a line's end takes more than one byte."""
    return b"\0" in content[:_SAMPLE]


def _decode(
    content: bytes, name: str, encoding: str | None, first_line: int = 1
) -> tuple[str, str | None]:
    for start, what in _BINARY_SIGNATURES.items():
        if content.startswith(start):
            raise InvalidInput(f"{name} is not text but {what}.")
    marked = next((e for mark, e in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    known = marked or _unmarked_utf(content[:_SAMPLE]) or encoding
    try:
        return _tidy(content.decode(known or "utf-8"), name), None
    except UnicodeDecodeError as error:
        at, is_cut = error.start, error.reason.startswith(("unexpected end", "trunc", "incomplete"))
    except InvalidInput:
        raise
    except (LookupError, ValueError):
        message = f"there is no encoding {shown(known)}. Give one such as cp1252 or shift_jis."
        raise InvalidInput(message, "encoding") from None
    if known:
        advice = (
            "It ends in the middle of a character, so it is probably cut short."
            if is_cut and at
            else f"Save it as UTF-8, or give the right {option('encoding')}."
        )
        line = content.count(b"\n", 0, at) + first_line
        raise InvalidInput(f"{name} is not valid {known} on line {line:,}. {advice}")
    guess = _code_page(content)
    text = _tidy(content.decode(guess, errors="replace"), name)
    line = content.count(b"\n", 0, at) + first_line
    seen = content[content.rfind(b"\n", 0, at) + 1 : at + 40].splitlines()[0]
    reads = shown(seen.decode(guess, errors="replace"))
    return text, f"{name}, line {line}, is not UTF-8. As {guess} it reads {reads}."


def _unmarked_utf(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    if b"\0" not in head:
        return None
    zeros = tuple(2 * head[k::4].count(0) > len(head[k::4]) for k in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _code_page(content: bytes) -> str:
    # Detectors do badly on a few accents among digits, which are usually Western European.
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in content[:1_000_000].splitlines() if not line.isascii()]
    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
    best = from_bytes(b"\n".join(lines[:200]), cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _tidy(text: str, name: str) -> str:
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InvalidInput(f"{name} holds binary data, not text. Export it again as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    # Files joined end to end each bring their own mark, and macOS stores accents apart.
    return unicodedata.normalize("NFC", text.replace("\n\ufeff", "\n"))
