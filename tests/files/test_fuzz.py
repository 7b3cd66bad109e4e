"""Whatever a file holds, a reader gives a result or a refusal."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from planner import PlannerError, Study
from planner.estimation.request import AnalysisRequest
from planner.files.models import read_model
from planner.files.outputs import read_output
from planner.files.source import OutputReading
from planner.support.limits import Limits, limited
from tests.files.samples import JAAMSIM, saved, source, workbook
from tests.files.test_formats import FUZZED

SAMPLES = {
    "square.csv": ",a,b\na,0.9,0.1\nb,0.4,0.6\n",
    "rows.csv": "from;to;rate\n0;1;0,5\n1;0;2\n",
    "path.tsv": "time\tvalue\n2024-02-01 10:00\t1\n2024-02-01 11:00\t2\n",
    "ciw.csv": "id_number,node,arrival_date,value,record_type\n2,1,3,1,service\n1,1,2,0,baulk\n",
    "jaamsim.log": JAAMSIM[-260:],
    "m.mtx": "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 1\n",
    "m.npy": saved(np.save, np.eye(2)),
    "m.npz": saved(sparse.save_npz, sparse.eye_array(2, format="csr"), compressed=False),
    "m.xlsx": workbook(A=[["time", "value"], [0, 1], [1, 0]]),
    "run.json": '{"batch_means": [[1, 2]], "length": 2}',
    "study.toml": '[model]\nkind = "dtmc"\nmatrix = [[1]]\n',
    "study.yaml": "model:\n  kind: dtmc\n  matrix: [[1]]\n",
} | FUZZED
PIECES = [
    *'\n\r\t ,;"#-./:%019',
    *("", "a", "# ", "1e999", "1e308", "nan", "1,234", "1/0", "from", "to", "time", "value"),
    *("Total", "1:00:00", "1/2/24", "é", "\u0663", "9" * 30),
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode)
EDITS = st.tuples(
    st.integers(0, 999),
    st.sampled_from([0, 1, 1, 4, 9999]),
    st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=2) | TEXT,
)
READINGS = st.fixed_dictionaries(
    {},
    optional={
        "kind": st.sampled_from(["ctmc", "dtmc"]),
        "decimal": st.sampled_from(".,"),
        "columns": st.sampled_from([["value"], ["1"], ["waiting_time"], ["time..value"]]),
        "time_column": st.sampled_from(["time", "none"]),
        "replication_column": st.just("time"),
        "where": st.sampled_from([["value>0"], ["value!=1"], ["waiting_time>0"]]),
    },
)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(edits=st.lists(EDITS, max_size=3), reading=READINGS)
def test_damaged_files(name, edits, reading):
    content = source(name, SAMPLES[name]).content
    for place, removed, added in edits:
        at = place * (len(content) + 1) // 1000
        content = content[:at] + added + content[at + removed :]
    file, reading = source(name, content), OutputReading.parse(reading)
    with limited(Limits(states=1000, unpacked_bytes=1e7)):
        with suppress(PlannerError):
            Study.parse(read_model([file], reading))
        with suppress(PlannerError):
            AnalysisRequest.parse(read_output([file], reading)).output()
