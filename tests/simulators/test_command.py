import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import CommandSimulator, DrstratError
from drstrat.simulators.execution.attempts import RunFailed
from drstrat.simulators.openfast import Channel
from tests.paths import REAL_DATA, ROOT
from tests.simulators.cases import ended, gone, problem, runs, soon

REAL = REAL_DATA / "pcrunch_AOC_WSt.out"
OUT = "\nPredictions were generated\n\nTime\tLoad\n(s)\t(kN)\n0.0\t9.0E+00\n1.0\t-4.0E+00\n2.0\t2.0E+00\n"
HANGS = "sleep 60 & echo $! > pid.$1.new; mv pid.$1.new pid.$1; wait"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(text, **settings):
    Path("sim.sh").write_text(text)
    return CommandSimulator("sh sim.sh {run} {x} {seed}", **settings)


def test_floats_arrive_exactly():
    inputs = np.random.default_rng(0).normal(size=20) * 10.0 ** np.arange(-100, 100, 10)
    simulator = CommandSimulator(["printf", r"log\n%s\n\n", "{speed}"], workers=3)
    assert simulator.serving(problem())(runs(*inputs)).tolist() == inputs.tolist()


def test_text_stays_text(monkeypatch):
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    Path("sim.sh").write_text('printf "%s\\n" "$@" "[$HYDRA_FULL_ERROR]" > seen; echo 1.5D+01')
    (end,) = ended(CommandSimulator("""sh sim.sh 'a b; $(c)' {{x}} ${x} '{"v":{"w":{x}}}' {run:03d}"""), 2)
    assert Path("seen").read_text().splitlines() == [
        "a b; $(c)",
        "{x}",
        "${x}",
        '{"v":{"w":2.0}}',
        "001",
        "[]",
    ]
    assert end.output == 15


def test_failures_are_retried_with_their_seed_and_described():
    cases = """echo $1 $3 >> calls; case $1 in
        1) echo diverged >&2; echo 5; exit 3;; 2) echo 9999;; 3) echo NaN;; 4) echo done;; 5) ;;
        6) if [ -e once ]; then echo 6; else touch once; kill -9 $$; fi;; *) echo 7;; esac"""
    ends = ended(script(cases, failure_values=9999), *range(7))
    assert [end.output for end in ends[5:]] == [6, 7] and np.isnan([end.output for end in ends[:5]]).all()
    assert [len(end.errors) for end in ends] == [2, 2, 2, 2, 2, 1, 0]
    said = ["code 3; stderr ends: diverged", "failure_values", "nan", "'done'", "nothing", "signal 9"]
    assert all(words in end.errors[0] for words, end in zip(said, ends, strict=False))
    assert Path("calls").read_text().splitlines()[:3] == ["1 101", "1 101", "2 102"]


def test_a_timeout_ends_the_whole_group():
    slow, quick = ended(
        script(f"[ $1 = 2 ] && echo 2 && exit; {HANGS}", timeout=1, retries=0, workers=2), 1, 2
    )
    assert "timeout of 1 s" in slow.errors[0] and quick.output == 2
    assert soon(lambda: gone(int(Path("pid.1").read_text())))


@pytest.mark.parametrize("settings", [{"workers": 2}, {"executor": ThreadPoolExecutor(2)}])
def test_results_stream_and_closing_stops_the_rest(settings):
    each = script(f"[ $1 = 2 ] && echo 2 && exit; {HANGS}", **settings).serving(problem()).each(runs(1, 2))
    assert next(each).row == 1
    assert soon(Path("pid.1").exists)
    each.close()
    assert soon(lambda: gone(int(Path("pid.1").read_text())))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_children_do_not_outlive_drstrat(number):
    Path("sim.sh").write_text(f"sleep 0.2; {HANGS}")  # well past the instant of its start
    code = (
        f"import sys, signal; sys.path.insert(0, {str(ROOT)!r}); import drstrat;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); from tests.simulators.cases import ended;"
        "ended(drstrat.CommandSimulator('sh sim.sh {run} {x}', workers=2), 1, 2, 3)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as parent:
        started = soon(lambda: Path("pid.1").exists() and Path("pid.2").exists())
        parent.send_signal(number)
    assert started and soon(lambda: all(gone(int(Path(name).read_text())) for name in ("pid.1", "pid.2")))
    assert not Path("pid.3").exists()


def test_templates_fill_a_folder_for_each_run():
    Path("case.in.template").write_bytes(b"\xb0 {speed:.2f} {seed}\r\n")
    Path("sim.sh").write_text("awk '{print $2}' case.in")
    settings = {"cwd": "{folder}", "templates": ["case.in.template"]}
    assert ended(CommandSimulator("sh {start}/sim.sh", **settings), 3)[0].output == 3
    assert [
        end.output for end in ended(CommandSimulator("sh {start}/sim.sh", folder="kept", **settings), 4, 5)
    ] == [4, 5]
    assert [one.read_bytes() for one in sorted(Path().glob("**/case.in"))] == [
        b"\xb0 4.00 101\r\n",
        b"\xb0 5.00 102\r\n",
    ]


@pytest.mark.parametrize(
    ("command", "settings", "words"),
    [
        ("echo {sped}", {}, "unknown placeholder {sped}"),
        ("echo {x} {level}", {}, "unknown placeholder {level}"),
        ("echo {x:d}", {}, "format"),
        ("echo {seed}", {}, "never uses its inputs"),
        ("no-such-program {x}", {}, "no program"),
        ("sh absent.sh {x}", {}, "no file"),
        ("./sim.sh {x}", {}, "not executable"),
        ("sh sim.sh {x}", {"cwd": "{folder}"}, "{start}/sim.sh"),
        ("echo {x} > out", {}, "without a shell"),
        ("echo '{x}", {}, "split"),
        ("echo {x}", {"templates": ["sim.sh"]}, "never sees"),
        ("echo {x}", {"workers": 0}, "workers"),
        ("echo {x}", {"output": {"file": "a.out"}}, "channel"),
        (
            "echo {x}",
            {"workers": 2, "output": {"file": "a", "channel": "b", "statistic": "max"}},
            "all write",
        ),
        ("echo {x}", {"slurm": {"partition": "short"}}, "minutes"),
        ("echo {x}", {"slurm": {"timeout_min": 1, "cluster": "local", "partitoin": "a"}}, "partitoin"),
    ],
)
def test_mistakes_are_refused_before_any_run(command, settings, words):
    Path("sim.sh").touch()
    with pytest.raises(DrstratError) as refusal:
        CommandSimulator(command, **settings).serving(problem())
    assert words in str(refusal.value)


def test_levels_reach_the_command():
    multilevel = drstrat.MultilevelProblem(costs=[1, 4], inputs={"u": {"family": "norm"}})
    batch = multilevel.coupled_runs([1, 1], np.random.default_rng(0))
    assert CommandSimulator("printf '%s\n' {u} {level}{response}").serving(multilevel)(batch).tolist() == [
        10,
        20,
        10,
    ]
    with pytest.raises(DrstratError, match="never uses the level"):
        CommandSimulator("echo {u}").serving(multilevel)


def test_identity_follows_what_decides_the_outputs():
    for name in ("sim.py", "helper.py", "case.in", "blade.dat", "log.txt"):
        Path(name).write_text("import helper\n")

    def identity(**settings):
        command = "python sim.py {folder} log.txt"
        return CommandSimulator(command, templates=["case.in"], watch=["blade.dat"], **settings).identity()

    seen = [identity()]
    Path("log.txt").write_text("more")
    assert identity(workers=4, timeout=5, retries=3) == seen[0]
    for name in ("sim.py", "helper.py", "case.in", "blade.dat"):
        Path(name).write_text("import helper  # changed\n")
        assert identity() not in seen
        seen.append(identity())


@pytest.mark.parametrize(
    ("statistic", "start", "right"),
    [("max", None, 9), ("max", 1, 2), ("min", None, -4), ("absmax", 1, 4), ("mean", 1, -1), ("std", 1, 3)],
)
def test_statistics_of_a_channel(statistic, start, right):
    Path("whole").write_text(f"Описание{OUT}", encoding="cp1251")
    output = {"file": "case_{run}.out", "channel": "load", "statistic": statistic, "start": start, "end": 2}
    assert ended(script("cp whole case_$1.out", output=output), 1)[0].output == right


def test_a_stale_output_is_a_failure():
    Path("a.out").write_text(OUT)
    (end,) = ended(script("true", output={"file": "a.out", "channel": "Load", "statistic": "max"}), 1)
    assert np.isnan(end.output) and "earlier run" in end.errors[0]


def test_an_output_cut_anywhere_is_a_failure():
    Path("a.fst").write_text("   2.0   TMax   - Total run time (s)\n")
    for length in range(len(OUT)):
        Path("a.out").write_text(OUT[:length])
        with pytest.raises(RunFailed):
            Channel(file="a.out", channel="Load", statistic="max").read(Path("a.out"))


def test_an_absent_channel_stops_the_study():
    Path("a.out").write_text(OUT)
    with pytest.raises(DrstratError, match="Load"):
        Channel(file="a.out", channel="Lod", statistic="max").read(Path("a.out"))


@pytest.mark.skipif(not REAL.exists(), reason="needs a real OpenFAST output")
def test_a_real_output():
    truth = np.loadtxt(REAL, skiprows=8)[:, 4]
    for statistic in ("min", "max", "mean", "std"):
        read = Channel(file="a", channel="TipDxb3", statistic=statistic, end=35).read(REAL)
        assert read == pytest.approx(getattr(truth, statistic)(), rel=1e-12)
