"""Chains from tables, Matrix Market and NumPy files."""

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

import planner
from planner.files.matrices import read_matrix
from planner.files.source import Reading
from planner.support.limits import Limits, limited
from tests.files.samples import saved, source, workbook

P = np.array([[0.9, 0.1], [0.4, 0.6]])
Q = np.array([[-1.0, 1, 0], [2, -5, 3], [0.5, 0, -0.5]])
MTX = "%%MatrixMarket matrix coordinate real general\n% note\n2 2 4\n1 1 -1\n1 2 1\n2 1 2\n2 2 -2\n"


def read(content, name="m.csv", **reading):
    document = read_matrix(source(name, content), Reading(**reading))
    planner.Study.parse(document)
    return document


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0.9,0.1\n0.4,0.6", None),
        ("0,9;0,1\n0,4;0,6\n", None),
        ('"0,9","0,1"\n"0,4","0,6"\n', None),
        ("  0.9   0.1 \n  0.4   0.6\n", None),
        ("9/10\t1/10\n40%\t60%\n", None),
        ("Weather,\n\n0.9,0.1\n0.4,0.6\n\nSource: made up,\n", None),
        ("dry,wet\n0.9,0.1\n0.4,0.6\n", ["dry", "wet"]),
        ("dry,0.9,0.1\nwet,0.4,0.6\n", ["dry", "wet"]),
        ("dry wet\ndry 0.9 0.1\nwet 0.4 0.6\n", ["dry", "wet"]),
        ("Weather,,\nfrom/to,Wet,Dry\ndry,0.1,0.9\nwet,0.6,0.4\n", ["dry", "wet"]),
        (",ok,total\nok,0.9,0.1\ntotal,0.4,0.6\n", ["ok", "total"]),
        (",dry,wet,Total\ndry,0.9,0.1,1\nwet,0.4,0.6,1\n", ["dry", "wet"]),
        ('"","V1","V2"\n"1",0.9,0.1\n"2",0.4,0.6\n', ["V1", "V2"]),
        (",dry,wet\n0,0.9,0.1\n1,0.4,0.6\n", ["dry", "wet"]),
        (",0,1\n0,0.9,0.1\n1,0.4,0.6\n", [0, 1]),
        ("state,5,7\n5,0.9,0.1\n7,0.4,0.6\n", [5, 7]),
        ("0,1\n0.9,0.1\n0.4,0.6\n", [0, 1]),
    ],
)
def test_square_tables(text, states):
    model = read(text)["model"]
    assert (model["kind"], model.get("states")) == ("dtmc", states)
    np.testing.assert_allclose(model["matrix"], P)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("from,to,rate\nup,down,0.5\ndown,up,2\n", {}),
        ("A machine\nRate (1/h); TO ;From State\n0,5;down;up\n2;up;down\n", {}),
        ("from,to,rate\nup,up,-0.5\nup,down,0.5\ndown,up,2\ndown,down,-2\n", {}),
        ("up,down,0.5\ndown,up,2\n", {"kind": "ctmc"}),
    ],
)
def test_transitions(text, reading):
    rows = [["up", "down", 0.5], ["down", "up", 2]]
    assert read(text, **reading)["model"] == {"kind": "ctmc", "transitions": rows}


def test_a_missing_diagonal_is_filled_in_with_a_note():
    document = read(",a,b\na,,3\nb,2,\n", kind="ctmc")
    assert document["model"]["generator"].tolist() == [[-3, 3], [2, -2]]
    assert len(document["notes"]) == 2


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(layout):
    model = read(saved(sparse.save_npz, sparse.csr_array(Q).asformat(layout)), "m.npz")["model"]
    assert (model["generator"].toarray() == Q).all()


@pytest.mark.parametrize("matrix", [Q, np.array([[-3.0, 1, 2], [1, -5, 4], [2, 4, -6]])])
def test_other_formats(matrix):
    files = {
        "dense.mtx": saved(scipy_io.mmwrite, matrix),
        "m.npy": saved(np.save, np.asfortranarray(matrix)),
        "m.npz": saved(np.savez_compressed, Q=matrix, states=["a", "b", "c"]),
        "m.xlsx": workbook(About=[["Hi"]], Q=[[], *([None, *row] for row in matrix.tolist())]),
    }
    for name, content in files.items():
        assert (read(content, name)["model"]["generator"] == matrix).all()
    found = read(saved(scipy_io.mmwrite, sparse.coo_array(matrix)), "m.mtx")["model"]["generator"]
    assert (found.toarray() == matrix).all()


REFUSALS = [
    ("m.csv", "0,3\n2,0\n", "`kind"),
    ("m.csv", "from,to,value\n0,1,1\n1,0,1\n", "`kind"),
    ("m.csv", "0.9,0.4\n0.1,0.6\n", "transpose"),
    ("m.csv", "-1,1,0\n2,-5,3\n", r"2 row\(s\) of 3"),
    ("m.csv", "-1,1,0\n2,-5,3\n0.5,0", "line 3, has 2 entries.* 3 columns"),
    ("m.csv", "-1,1,0\n2,x,3\n0.5,0,-0.5", "line 2, column 2, holds 'x'"),
    ("m.csv", ",a,b\na,0.9,0.1\nc,0.4,0.6\n", "same names"),
    ("m.csv", "from,to,rate\nup,down,1\ndown,up,2\nup", "line 4, has 1"),
    ("m.csv", "from,to,rate\na,a,-3\na,b,1\nb,a,2\n", "line 2"),
    ("m.mtx", MTX[:-7], "declares 4 entries but holds 3"),
    ("m.mtx", MTX.replace("2 1 2", "0 1 2"), "line 6.*from 1 to 2"),
    ("m.mtx", MTX.replace("real", "pattern"), "pattern"),
    ("m.mtx", MTX.replace("general", "symmetric"), "one triangle"),
    ("m.mtx", MTX.replace("2 2 4", "9999999999 9999999999 4"), "over the limit"),
    ("m.npy", saved(np.save, Q)[:-16], "declares 9 entries but holds 7"),
    ("m.npy", saved(np.save, Q.astype(object)), "pickled"),
    ("m.npy", saved(np.save, Q.astype(complex)), "real numbers"),
    ("m.npz", saved(np.savez, a=Q, b=Q), "a, b"),
    (
        "m.npz",
        saved(np.savez, format="csr", shape=[2, 2], data=[1.0], indices=[9], indptr=[0, 1, 1]),
        "damaged",
    ),
    ("m.xlsx", workbook(A=P.tolist(), B=P.tolist()), "`sheet`: A, B"),
    ("m.xlsx", workbook(A=[["=-B1", 1], [2, -2]]), "formula"),
    ("m.xlsx", workbook(A=P.tolist())[:-40], "cut short"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals(name, content, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        read(content, name)


def test_archives_are_measured_before_they_are_unpacked():
    files = {"m.npz": saved(np.savez_compressed, np.eye(99)), "m.xlsx": workbook(A=P.tolist())}
    for name, content in files.items():
        with limited(Limits(unpacked_bytes=5000)), pytest.raises(planner.TooLarge):
            read(content, name)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("model,from,to,rate\nA,a,b,1\nA,b,a,3\nB,a,b,2\nB,b,a,3\n", "'model'"),
        ("from,to,rate\na,b,1\nb,a,3\na,b,2\n", "from 'a' to 'b' in 2 rows"),
        ("from,to,rate\na,b,1\nfrom,to,rate\nb,a,3\n", "repeats"),
        ("from,to,rate\n0.5,1.5,1\n1.5,0.5,3\n", "position"),
    ],
)
def test_lists_that_may_mean_something_else(text, note):
    assert note in " ".join(read(text)["notes"])


def test_two_models_in_one_list():
    with pytest.raises(planner.InvalidInput, match="again on line 5"):
        read("from,to,rate\na,b,1\nb,a,3\n\nfrom,to,rate\na,b,2\nb,a,3\n")
