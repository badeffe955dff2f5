"""Settings that are left empty, or that nothing reads."""

from pathlib import Path

import pytest

import drstrat
from drstrat.problems import tree_example1

CONTINUOUS = ["problem=tree_example1", "budget=40", "report=false", "task=allocate"]
BEAM = "defaults: [continuous, _self_]\ninputs: {load: {family: norm}}\n"


def write(name, text):
    file = Path("conf", f"{name}.yaml")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def idle(notes):
    return " ".join(note for note in notes if "no effect" in note)


@pytest.mark.parametrize("backend", [drstrat.AdaptiveDRStrat, drstrat.Crude, drstrat.Sobol])
def test_the_effort_on_a_set_is_named_if_there_is_no_set(backend):
    def notes(**settings):
        return idle(drstrat.allocate(tree_example1(), backend(**settings), budget=40).notes)

    assert "effort" in notes(effort=2)
    assert not notes(ambiguity=drstrat.KL(), effort=2)
    assert not notes() and not notes(ambiguity=drstrat.Nominal())


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ([], ""),
        (["ambiguity=kl"], ""),
        (["ambiguity.scale=2"], "ambiguity.scale=2"),
        (["balance=regret"], "balance"),
        (["backend=sobol", "ambiguity=kl"], ""),
        (["backend=lhs", "ambiguity=kl"], "ambiguity=kl"),
        (["problem=volatility", "backend=crude", "certify=true"], "certify"),
        (["acquisition=ucb"], "acquisition=ucb"),
        (["backend=crude", "face.scales=[2]"], "face.scales"),
        (["backend=crude", "estimator=control_variate"], "estimator"),
        (["budget=400", "backend.pilot=60", "density=even"], "density=even"),
        (["budget=400", "backend.pilot=60", "backend.learn_from=nothing"], "backend.learn_from"),
        (["backend=crude", "simulator=python", "simulator.function=math.exp"], "simulator=python"),
        (["backend=crude", "task=run", "simulator=offline", "replications=3"], "replications=3"),
    ],
)
def test_what_a_job_never_reads_is_named(command, words, named):
    found = idle(command(*CONTINUOUS, *words).result["notes"])
    assert named in found if named else not found


def test_so_is_what_a_config_sets(command):
    write("site/mine", "# @package _global_\ndefaults: [{override /metamodel: gp}]\ngap: 0.1\n")
    notes = command("--config-dir", "conf", "+site=mine", *CONTINUOUS, "backend=sobol").result["notes"]
    assert idle(notes).endswith("no effect: metamodel=gp, gap=0.1.")


@pytest.mark.parametrize(("name", "title"), [("", "beam"), ("2024", "2024")])
def test_a_name_that_is_no_text(command, name, title):
    write("problem/beam", f"{BEAM}name: {name}\n")
    words = ["--config-dir", "conf", "problem=beam", "budget=20", "task=allocate", "report=false"]
    assert command(*words).result["problem"] == title


def test_an_empty_list_has_no_entries(command):
    write(
        "simulator/mine",
        "defaults: [command, _self_]\ncommand: echo {x1}\ntemplates:\nwatch:\nfailure_values:\n",
    )
    words = ["--config-dir", "conf", "simulator=mine", "problem=tree_example1", "backend=crude", "budget=4"]
    assert command(*words, "report=false", "study_dir=study").result["estimates"]
    write("site/empty", "# @package _global_\nthreshold:\nread:\noutput_column:\nsimulator:\n")
    words = ["--config-dir", "conf", "+site=empty", "task=estimate", "runs=study/design.csv", "report=false"]
    assert command(*words).result["estimates"]
    levels = ["problem=multilevel", "problem.costs=[1]", "problem.constraints=null", "budget=30"]
    assert command(*levels, "task=allocate", "report=false", folder="levels").result["awaits_outputs"]


def test_a_config_may_name_the_copies_of_its_templates(command):
    Path("deck").write_text("{x1}")
    write(
        "simulator/mine", "defaults: [command, _self_]\ncommand: cat {folder}/case\ntemplates: {case: deck}\n"
    )
    words = ["--config-dir", "conf", "simulator=mine", "problem=tree_example1", "backend=crude", "budget=4"]
    assert command(*words, "report=false").result["estimates"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem:", "problem is empty"),
        ("backend:", "backend is empty"),
        ("outer: {use_cuts: }", "true or false"),
    ],
)
def test_what_cannot_be_empty_is_refused(command, text, message):
    write("site/empty", f"# @package _global_\n{text}\n")
    assert message in command("--config-dir", "conf", "+site=empty").error
