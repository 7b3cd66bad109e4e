"""A long file, read in blocks by Arrow, gives just what the careful reader gives."""

import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.files import source as sources
from planner.files.outputs import read_output
from planner.files.source import OutputReading
from planner.files.tables import blocks, bulk, readers
from planner.support.limits import Limits, limited
from tests.files.samples import source

COUNT = 400
WAITS = np.round(np.random.default_rng(1).exponential(3, COUNT), 4)
ROWS = [f"{k},{'ab'[k * k % 7 % 2]},{wait}" for k, wait in enumerate(WAITS)]
TEXT = "\n".join(["id,kind,wait", *ROWS]) + "\n"


def outcome(content, **reading):
    try:
        found = read_output([source("o.csv", content)], OutputReading.parse(reading))
    except planner.InvalidInput as error:
        return str(error)
    runs = found["values"] if isinstance(found["values"], list) else [found]
    values = [[*run["values"].values(), run.get("times", WAITS[:0])] for run in runs]
    return [[column.tolist() for column in run] for run in values], sorted(found.get("notes", ()))


def in_blocks(content, **reading):
    """Also how many blocks Arrow took."""
    taken, plain = [], blocks.BlockParser.parse

    def counted(*arguments):
        taken.append(found := plain(*arguments))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "BLOCK_BYTES", 1200)
        patch.setattr(readers, "LONG_BYTES", 1000)
        patch.setattr(readers, "HEAD_BYTES", 1000)
        patch.setattr(bulk, "_TAIL_BYTES", 200)
        patch.setattr(blocks.BlockParser, "parse", counted)
        return outcome(content, **reading), sum(each is not None for each in taken)


def with_line(line, at=250):
    return "\n".join(["id,kind,wait", *ROWS[:at], line, *ROWS[at:]]) + "\n"


FILES = {
    "plain": TEXT,
    "no last line end": TEXT.rstrip(),
    "Windows": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   ").replace("\n", " \n  "),
    "padded": TEXT.replace(",", ", "),
    "a last comma": TEXT.replace("\n", ",\n"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT),
    "accents": TEXT.replace(",a,", ",é,"),
    "a code page": TEXT.replace(",a,", ",é,").encode("cp1252"),
    "a title and a footer": f"Clinic run\n{TEXT}Total,,{WAITS.sum()}\n",
    "a comment": with_line("# a remark, 2, 3"),
    "a blank row": with_line(""),
    "an empty row": with_line(",,"),
    "a second header": with_line("id,kind,wait"),
    "a subtotal": with_line("Subtotal,a,55"),
    "a cell on two lines": with_line('7,"one\ntwo",1.5'),
    "thousands": with_line('7,a,"1,234.5"'),
    "a short row": with_line("7,a"),
    "a long row": with_line("7,a,1,2"),
    "an empty cell": with_line("7,a,"),
    "nan": with_line("7,a,nan"),
    "a word": with_line("7,a,oops"),
    "the other mark": with_line('7,a,"1,5"'),
    "cut": TEXT + "400,a",
}


@pytest.mark.parametrize("name", FILES)
def test_the_same_values_notes_and_refusals(name):
    found, taken = in_blocks(FILES[name], columns="wait")
    assert found == outcome(FILES[name], columns="wait")
    assert taken
    if name in list(FILES)[:15]:
        assert found[0][0][0] == WAITS.tolist()


@pytest.mark.parametrize(
    "reading",
    [
        {"where": "kind=b"},
        {"where": ["id>100", "id!=300"]},
        {"replication_column": "kind"},
        {"time_column": "id"},
    ],
)
def test_the_same_choices(reading):
    assert in_blocks(TEXT, columns="wait", **reading)[0] == outcome(TEXT, columns="wait", **reading)


def test_timestamps_and_a_bare_column():
    stamps = pd.date_range("2024-02-28", periods=COUNT, freq="37min")
    text = pd.DataFrame({"when": stamps, "n": WAITS}).to_csv(index=False)
    ((run,), _), taken = in_blocks(text, time_column="when")
    assert (run, bool(taken)) == ([WAITS.tolist(), list(range(0, 2220 * COUNT, 2220))], True)
    ((run,), notes), taken = in_blocks("\n".join(map(str, WAITS)))
    assert (run[0], notes, bool(taken)) == (WAITS.tolist(), [], True)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.integers(1100, len(TEXT)),
    st.integers(0, 3),
    st.lists(st.sampled_from([*',\n\r" .-e#5', "x", "é", "NA", "1e999", "\0"]), max_size=3),
)
def test_damage_never_gives_other_values(at, removed, added):
    text = TEXT[:at] + "".join(added) + TEXT[at + removed :]
    found, careful = in_blocks(text, columns="wait")[0], outcome(text, columns="wait")
    assert isinstance(found, str) or found[0] == careful[0]


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("xz", lzma.compress)])
def test_compressed_files(tmp_path, suffix, pack):
    packed, file = pack(TEXT.encode()), tmp_path / f"o.csv.{suffix}"
    file.write_bytes(packed)
    assert planner.load_output(file, columns="wait")["values"]["wait"].tolist() == WAITS.tolist()
    assert in_blocks(packed, columns="wait")[0][0][0][0] == WAITS.tolist()
    assert "cut short" in outcome(packed[:-30], columns="wait")
    assert "damaged" in outcome(packed[:40] + bytes(20) + packed[60:], columns="wait")
    with limited(Limits(unpacked_bytes=1000)), pytest.raises(planner.TooLarge, match="unpacks"):
        planner.load_output(file)
