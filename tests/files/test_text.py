"""Bytes as text."""

import pytest

from planner import InvalidInput
from planner.files.text import decode, decode_or_guess

TEXT = "état,durée\n1,2\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_is_recognised(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding), "f") == TEXT


def test_a_code_page_is_named_refused_or_noted():
    content = TEXT.encode("cp1252")
    assert decode(content, "f", "cp1252") == TEXT
    with pytest.raises(InvalidInput, match=r"line 1.*`encoding"):
        decode(content, "f")
    text, (note,) = decode_or_guess(content, "f", None)
    assert text == TEXT
    assert "cp1252" in note


def test_accents_have_one_form():
    assert decode("e\u0301".encode(), "f") == "\u00e9"


def test_a_mark_overrules_the_flag():
    assert decode(TEXT.encode("utf-8-sig"), "f", "cp1252") == TEXT


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        (bytes(range(256)), None, "binary"),
        (b"1,2\n3,4\n" + bytes(3), None, "binary"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (TEXT.encode("utf-16")[:-1], None, "cut short"),
        (b"1", "klingon", "no encoding"),
        (b"1", "zlib", "no encoding"),
    ],
)
def test_refusals(content, encoding, cause):
    with pytest.raises(InvalidInput, match=cause):
        decode(content, "f", encoding)
