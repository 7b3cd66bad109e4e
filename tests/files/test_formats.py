"""Files as simulators write them. The expected values are worked out from the samples by hand."""

import io
import re

import pytest
from openpyxl import load_workbook

import planner
from planner.files import source as sources
from planner.files.outputs import read_output
from planner.files.source import OutputReading
from planner.files.tables import bulk, readers
from tests.files.samples import saved, source, workbook

VEC = """version 3
run Shop-0-1
attr configname Shop
itervar load 0.5
config *.x "a \\"b\\""

vector 0 Shop.till[0] stay:vector ETV
attr interpolationmode none
attr unit s
vector 1 Shop.till[0] "in line" TV
attr interpolationmode sample-hold
0\t4\t1.5\t2
0\t9\t3\t4
1\t0\t2
1\t4\t0
vector 2 Shop.till[1] stay:vector ETV
attr interpolationmode none
attr unit s
vector 3 Shop.till[1] "in line" TV
attr interpolationmode sample-hold
vector 4 Shop.door sent:vector(bytes) ETV
2\t5\t2\t10
3\t0\t4
3\t1\t6
4\t1\t1\t64
0\t12\t7\t9
"""
RECORDS = "run,type,module,name,attrname,attrvalue,value,vectime,vecvalue\n" + "".join(
    f"r{n}{k},runattr,,,repetition,{k},,,\nr{n}{k},itervar,,,tills,{n},,,\n"
    f"r{n}{k},scalar,Shop,stay:mean,,,{n}.{k}5,,\n"
    f'r{n}{k},vector,Shop,stay:vector,,,,"1 2","{n} {k}.5"\n'
    f"r{n}{k},attr,Shop,stay:vector,interpolationmode,none,,,\n"
    for n in (1, 2)
    for k in (0, 1)
)
RUNS = (
    "Scenario\tReplication\t[Till].Load\t\t[Line].Wait\t\n"
    "1\t1\t0.5\t\t1.5[h]\t\n1\t2\t0.7\t\t30[min]\t\n1\t\t0.6\t1.27\t3600.0\t22871.1\n\n"
    "2\t1\t0.2\t\t6 min\t\n2\t2\t0.4\t\t0.3 h\t\n2\t\t0.3\t1.27\t720.0\t4574.2\n"
)
PREAMBLE = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"Ants.nlogo"\n"trial"\n"03/04/2025 10:00"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-5","5","-5","5"\n'
)
TABLE = (
    PREAMBLE
    + '"[run number]","mode","[step]","count ants"\n'
    + "".join(
        f'"{run}","""{"ab"[run > 2]}""","{step}","{10 * run + step}"\n'
        for step in (0, 1)
        for run in (2, 1, 3)
    )
)
SPREADSHEET = PREAMBLE + (
    '"[run number]","1","1","2","2"\n"mode","4",,"4",\n"[reporter]","step","ants","step","ants"\n'
    '"[final]","1","6","2","9"\n"[total steps]","1","1","2","2"\n\n'
    '"[all run data]","step","ants","step","ants"\n,"0","5","0","7"\n,"1","6","1","8"\n,,,"2","9"\n'
)
ARRIVALS = """"","name","start_time","end_time","activity_time","finished","replication"
"1","c1",2,3,1,TRUE,1
"2","c2",4,4,0,FALSE,1
"3","c0",1,8,4.5,TRUE,1
"4","c3",7,NA,NA,FALSE,1
"5","c0",0.1,0.3,0.2,TRUE,2
"6","c1",1,9,2,TRUE,2
"7","c2",-1,NA,NA,FALSE,2
"""
RESOURCES = "resource,time,server,queue,replication\n" + "".join(
    f"{name},{time},1,{size * run},{run}\n"
    for run in (1, 2)
    for name, time, size in [("a", 0, 2), ("b", 0, 4), ("a", 1, 0), ("b", 3, 0)]
)
XVG = """# An odd " mark
@    title "Box"
@    xaxis  label "Time (ps)"
@TYPE xy
@ s0 legend "Kinetic En."
@ s1 legend "Volume"
   0.0   1.5   7.25
   2.0   2.5   8.25
&
"""
STAYS = [(1, 0, 0, 4), (2, 1, 4, 5), (3, 2, 5, 9.5), (4, 9, 9.5, None), (5, 9.25, None, None)]
WAITS, SOJOURNS = [0, 3, 3, 0.5], [4, 4, 7.5]


def log(events=("arrive", "start", "depart"), more="", factor=1):
    rows = [
        (time * factor, who, event)
        for who, *times in STAYS
        for event, time in zip(events, times, strict=True)
        if time is not None
    ]
    return "".join(f"{t},{who},{e}{more}\n" for t, who, e in sorted(rows, key=lambda r: r[0]))


LOG = "time,customer,event\n" + log()
SAVED_AGAIN = "".join('"{}"\n'.format(line.replace('"', '""')) for line in TABLE.splitlines())
LAMMPS = "LAMMPS (2 Aug 2023)\nunits lj\n" + 2 * (
    "run 10\nPer MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes\n"
    "Step Temp Press\n0 1.5 2\n10 1.4 3\nLoop time of 1 on 1 procs for 10 steps with 8 atoms\n"
)
REPORT = "".join(
    f"##### SCENARIO 1 - REPLICATION {run} #####\n\nSimulation\tSoftwareName\tJaamSim\t-\n\n"
    f"*** Server ***\n\nTill\tUtilisation\t0.{run}\t-\nTill\tStateTimes[Idle]\t{run}.0\th\n\n"
    for run in (1, 2)
)
FUZZED = {
    "again.csv": SAVED_AGAIN,
    "queued.csv": LOG + "1,2,queue\n2,3,queue\n",
    "trials.csv": "id_number,arrival_date,waiting_time,destination\n"
    + "".join(f"{k},{k}.5,{k % 2},-1\n" for k in [*range(6)] * 2),
    "o.vec": "version 3\nrun a\nvector 0 M value ETV\nattr unit s\n0\t1\t1\t2\n0\t2\t3\t4\n",
    "records.csv": RECORDS.replace("tills,2", "tills,1").replace("stay:vector", "value"),
    "runs.dat": RUNS.replace("[Line].Wait", "value").partition("\n\n")[0],
    "table.csv": TABLE.replace('""b', '""a'),
    "spreadsheet.csv": SPREADSHEET,
    "arrivals.csv": ARRIVALS,
    "resources.csv": RESOURCES.replace("b,", "a,"),
    "o.xvg": XVG.replace("Volume", "value"),
    "log.csv": LOG,
}


def read(content, column=(), name="o.csv", **reading):
    return read_output([source(name, content)], OutputReading.parse(reading | {"columns": column}))


def runs(document):
    found = document["values"] if isinstance(document["values"], list) else [document]
    return [next(iter(run["values"].values())).tolist() for run in found]


def notes(document):
    return " ".join(document.get("notes", ()))


STAGES = "run,time,patient,event_type,event\n" + "".join(
    f"1,{who + after},{who},{kind},{event}\n"
    for who in (1, 2)
    for after, kind, event in [
        (0, "arrival_departure", "arrival"),
        (0, "queue", "desk_wait_begins"),
        (who, "resource_use", "desk_begins"),
        (3, "queue", "scan_wait_begins"),
        (3 + 2 * who, "resource_use", "scan_begins"),
        (8 * who, "arrival_departure", "depart"),
    ]
)
XES = "case:concept:name,concept:name,lifecycle:transition,time:timestamp\n" + "".join(
    f"k{case},{task},{phase},2024-05-01T{hour}:{minute * case:02}:00+02:00\n"
    for case in (1, 2)
    for task, hour in (("check", 10), ("pay", 11))
    for phase, minute in (("start", 0), ("complete", hour))
)
TWO = "time,customer,event,{}\n" + log(more=",a") + log(more=",b", factor=2)
DOUBLED = [2 * wait for wait in WAITS]
FIRST, PLAIN = {"where": "module=Shop.till[0]"}, {"time_column": "none"}
CASES = {
    "vector": (VEC, "stay", FIRST, [[2, 4, 9]], "stay:vector of Shop.till.0., in s"),
    "vector by path": (VEC, "Shop.till[1].stay:vector", {}, [[10]], ""),
    "vectors pooled": (VEC, "stay", {"pool": "module"}, [[2, 10, 4, 9]], ""),
    "levels pooled": (VEC, "in line", {"pool": "module"}, [[2, 3, 4, 3]], "mean level"),
    "no mode": (VEC, "sent", {}, [[64]], "`time_column"),
    "UTF-16": (VEC.encode("utf-16"), "stay", FIRST, [[2, 4, 9]], ""),
    "no last break": (VEC[:-1], "stay", FIRST, [[2, 4, 9]], "cut short"),
    "records": (RECORDS, "stay", {"where": "tills=2"}, [[2, 0.5], [2, 1.5]], ""),
    "scalars": (RECORDS, "stay:mean", {"where": "tills=1"}, [[1.05, 1.15]], "one value a run"),
    "by value": (RECORDS, "value", {"where": ["name=stay:mean", "tills=2"]}, [[2.05, 2.15]], ""),
    "run table": (RUNS, "[Till].Load", {"where": "scenario=2"}, [[0.2, 0.4]], "summary"),
    "units": (RUNS, "[Line].Wait", {"pool": "scenario"}, [[1.5, 0.5, 0.1, 0.3]], "in h, to"),
    "no labels": ("[A].X\t\n1\t\n4\t\n2.5\t19.1\n", "[A].X", {}, [[1, 4]], "summary"),
    "no half-widths": ("[A].X\n1\n4\n2.5\n", "[A].X", {}, [[1, 4]], "summary"),
    "no summary": ("[A].X\n1\n4\n3\n", "[A].X", {}, [[1, 4, 3]], "^$"),
    "one column of units": ("wait\n2 min\n30 s\n0\n", (), {}, [[2, 0.5, 0]], "in min"),
    "table": (TABLE, (), {"where": "mode=a"}, [[20, 21], [10, 11]], "^$"),
    "saved again": (SAVED_AGAIN, (), {"where": "mode=a"}, [[20, 21], [10, 11]], "quoted whole"),
    "last step": (TABLE, "count ants", {"where": "[step]=1", "pool": "mode"}, [[21, 11, 31]], "^$"),
    "spreadsheet": (SPREADSHEET, "ants", {}, [[5, 6], [7, 8, 9]], "^$"),
    "arrivals": (ARRIVALS, "waiting_time", {}, [[2.5, 0], [0, 6]], "2 arrival.*1 arrival"),
    "unfinished": (ARRIVALS, "finished", {"where": "replication=1"}, [[1, 1, 0]], ""),
    "write.table": (ARRIVALS[3:].replace(",", " "), "sojourn_time", {}, [[7, 1], [0.2, 8]], ""),
    "one run": (ARRIVALS.replace("E,2", "E,1"), "waiting_time", {}, [[0, 2.5, 6, 0]], "clones"),
    "resources": (RESOURCES, "queue", {"where": "resource=b"}, [[4, 0], [8, 0]], "path"),
    "waits": (LOG, "waiting_time", {}, [WAITS], "'arrive' to 'start'.*4 pairs. Left out 1 "),
    "spellings": (LOG.replace("2,start", "2,Start."), "waiting_time", {}, [WAITS], ""),
    "sojourns": (LOG, "sojourn_time", {}, [SOJOURNS], "Left out 2 "),
    "named pair": (LOG, "start..depart", {}, [[4, 1, 4.5]], ""),
    "German": ("Zeit,Nr,Was\n" + log(("kommt", "dran", "geht")), "waiting_time", {}, [WAITS], ""),
    "no header": (log(("in", "on", "out"), factor=4), "in..out", {}, [[16, 16, 30]], ""),
    "runs": (TWO.format("run"), "waiting_time", {}, [WAITS, DOUBLED], ""),
    "unnamed runs": (LOG + log(factor=2), "waiting_time", {}, [WAITS, DOUBLED], "start again"),
    "station": (TWO.format("station"), "waiting_time", {"where": "station=b"}, [DOUBLED], ""),
    "revisits": (LOG + "10,1,arrive\n12,1,start\n", "waiting_time", {}, [[*WAITS, 2]], ""),
    "resumed": (LOG + "12,1,start\n", "arrive..start", {}, [WAITS], "twice"),
    "stages": (STAGES, "sojourn_time", {}, [[8, 16]], "None was incomplete"),
    "a stage": (STAGES, "scan_wait_begins..scan_begins", {}, [[2, 4]], ""),
    "XES": (XES, "start..complete", {"where": "concept:name=pay"}, [[660, 1320]], "as seconds"),
    "xvg": (XVG, "Kinetic En.", PLAIN, [[1.5, 2.5]], ""),
    "Stan": ("# n=1\na,b\n# M:\n# 0.5, 0.25\n1,2\n3,4\n# 1 s\n", "b", {}, [[2, 4]], "comment"),
    "comment, no header": ("# 7 8 9\n# 1 2\n1 2.5\n3 4.5\n", "2", {}, [[2.5, 4.5]], ""),
    "row set aside": ("a,b\n1,2\n#5,6\n3,4\n", "b", {}, [[2, 4]], "line 3.*comment"),
    "other marks": ("% 1 2\nx\n% 9\n1.5\n// 8\n2.5\n", (), {}, [[1.5, 2.5]], "comment"),
    "marked names": ("a,b\n#1,2\n@ann,3\n% idle,4\n", "b", {}, [[2, 3, 4]], ""),
    "row of units": ("id,wait\n-,[min]\n1,2\n2,4\n", "wait", {}, [[2, 4]], "row of units"),
    "units, unasked": ("n,flow\ns,veh/h\n1,2\n2,4\n", (), {"pool": "n"}, [[2, 4]], "row of units"),
}  # fmt: skip
REFUSALS = {
    "no column": (VEC, (), {}, "stay:vector, in line, sent:vector.bytes."),
    "modules": (VEC, "stay", {}, "where='module=Shop.till.0.'.*by='module'.*pool='module'"),
    "unlike vectors": (VEC, ["stay", "sent"], {}, "one column at a time"),
    "bad sample": (VEC.replace("3\t4\n", "3\tx\n"), "stay", FIRST, "line 13.*Correct"),
    "cut sample": (VEC[:-3], "stay", FIRST, "line 26.*cut short"),
    "variables": (RECORDS, "stay", {}, "tills 1, 2, each a different system"),
    "version 2": (
        "version 2\n" + "".join(
            f'run r{n}\nattr iterationvars "$a=1, $n={n}"\nvector 0  M  x  ETV\n0 1 1 1\n'
            for n in "12"
        ),
        "x", {}, "n 1, 2",
    ),
    "shortened": (RECORDS.replace('"1 2"', "1"), "stay", {}, "line 5, has 1 times for 2"),
    "scenarios": (RUNS, "[Till].Load", {}, "by='Scenario'"),
    "only means": ("Scenario\t[A].X\t\n1\t2.5\t0.5\n2\t3\t0.5\n", "[A].X", {}, "PrintReplications"),
    "unlike units": ("x\n1[h]\n2[km]\n", (), {}, "line 3.*cannot be converted"),
    "no unit": ("x\n1 h\n2 h\n3\n", (), {}, "line 4.*no unit"),
    "parameters": (TABLE, "count ants", {}, "mode a, b"),
    "resources": (RESOURCES, "queue", {}, "resource a, b"),
    "log": (LOG, (), {}, "waiting_time, sojourn_time.*arrive..start"),
    "no such event": (LOG, "arrive..begin", {}, "no event 'begin'"),
    "backwards": (LOG, "depart..arrive", {}, "few or no entities"),
    "stations": (TWO.format("desk"), "waiting_time", {}, "by='desk'"),
    "resumed": (LOG + "12,1,start\n", "waiting_time", {}, "ambiguous"),
    "stages": (STAGES, "waiting_time", {}, "do not settle"),
    "activities": (XES, "start..complete", {}, "by='concept:name'"),
    "not a log": (
        "time,size,grade\n" + "".join(f"{k}.5,{k % 4},{'xyz'[k % 3]}\n" for k in range(60)),
        "waiting_time", {}, "no column 'waiting_time'",
    ),
    "LAMMPS": (LAMMPS, "Temp", {}, "LAMMPS log.*one stage"),
    "report": (REPORT, "[Till].Utilisation", {}, "JaamSim's output report.*RunOutputList"),
    "sets": (XVG + "0 1 2\n", "Volume", {}, "another set"),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_values(case):
    content, column, reading, expected, note = CASES[case]
    document = read(content, column, **reading)
    assert runs(document) == [pytest.approx(run, rel=1e-12, abs=0) for run in expected]
    assert re.search(note, notes(document))


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case):
    content, column, reading, cause = REFUSALS[case]
    with pytest.raises(planner.InvalidInput, match=cause):
        read(content, column, **reading)


def test_a_level_is_a_path_unless_the_user_says_otherwise():
    assert read(VEC, "in line", **FIRST)["times"].tolist() == [0, 4]
    assert "times" not in read(VEC, "in line", **FIRST, **PLAIN)
    assert "times" not in read(VEC, "stay", **FIRST)
    assert read(XVG, "Volume", time_column="time")["times"].tolist() == [0, 2]


def test_groups_keep_their_replications_and_one_unit():
    groups = read(RECORDS, "stay", by="tills")["groups"]
    assert [group["replication_names"] for group in groups.values()] == [["0", "1"]] * 2
    group = read(RUNS, "[Line].Wait", by="Scenario")["groups"]["Scenario=2"]
    assert (runs(group), group["method"]) == ([pytest.approx([0.1, 0.3])], "replications")
    assert runs(read(TWO.format("desk"), "waiting_time", by="desk")["groups"]["desk=b"]) == [
        DOUBLED
    ]


def test_a_vector_longer_than_the_csv_module_takes():
    numbers = " ".join(map(str, range(40_000)))
    text = RECORDS.partition("\n")[0] + f'\nr,vector,M,x,,,,"{numbers}","{numbers}"\n'
    assert runs(read(text)) == [list(range(40_000))]


@pytest.mark.parametrize(
    ("top", "row", "column"),
    [
        (XVG.partition("   0.0")[0], "  {0}.0  1.5  {0}\n", "Volume"),
        (PREAMBLE + '"[run number]","[step]","x"\n', '"1","{0}","{0}"\n', "x"),
        ("name start_time end_time activity_time\n", '"{0}" "c{0}" 0 {0} 0\n', "waiting_time"),
        ('"t,""x"""\n', '"{0},""{0}"""\n', "x"),
        ("t,x\ns,ms\n", "{0},{0}\n", "x"),
    ],
)
def test_long_files_go_in_bulk(top, row, column, monkeypatch):
    for module, name, size in [
        (sources, "BLOCK_BYTES", 1200),
        (readers, "LONG_BYTES", 1000),
        (readers, "HEAD_BYTES", 1000),
        (bulk, "_TAIL_BYTES", 200),
    ]:
        monkeypatch.setattr(module, name, size)
    calls, read_rest = [], bulk.read_rest
    monkeypatch.setattr(bulk, "read_rest", lambda *a: calls.append(1) or read_rest(*a))
    rows = list(map(row.format, range(600)))
    rows.insert(300, "% " + row.format(7))
    assert runs(read(top + "".join(rows), column)) == [list(range(600))]
    assert calls


def test_a_vec_file_in_blocks(monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 16)
    assert runs(read(VEC, "stay", **FIRST)) == [[2, 4, 9]]


def test_hidden_rows_are_read_and_noted():
    book = load_workbook(io.BytesIO(workbook(A=[["x"], [1], [2], [3]])))
    book.active.row_dimensions[3].hidden = book.active.row_dimensions[9].hidden = True
    document = read(saved(book.save), name="o.xlsx")
    assert runs(document) == [[1, 2, 3]]
    assert "1 hidden or filtered row(s) (3)" in notes(document)


@pytest.mark.parametrize(
    ("text", "is_cut"),
    [("a,b\n1,2\n3,4\n5", True), ("a,b\n1,2\n5\n3,4\n", False), ("a,b\n1,2\n3,4\nend\n", False)],
)
def test_cut_short_is_said_only_of_a_last_row_that_begins_like_the_others(text, is_cut):
    with pytest.raises(planner.InvalidInput) as refusal:
        read(text, "a")
    assert ("cut short" in str(refusal.value)) == is_cut
