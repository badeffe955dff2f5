from drstrat.bench import jobs as sweep_jobs
from drstrat.bench.groups import over_seeds
from drstrat.bench.records import Job, Sweep, flat_result
from drstrat.bench.summary import _save_figures
from drstrat.report.blocks import render_page, render_svg


def sweep_of(folder, key, values):
    """For each value of the key, the variance of each seed, or None for a job that failed."""
    jobs = []
    for value, variances in values.items():
        for seed, variance in enumerate(variances):
            ending = (
                ("done", None, 1.0, {"worst_case_variance": variance})
                if variance
                else ("failed", "<b>no</b>")
            )
            jobs.append(Job(len(jobs), folder / str(len(jobs)), {key: value, "seed": str(seed)}, *ending))
    return Sweep(folder, [key, "seed"], jobs)


def test_seeds_are_grouped_and_failures_counted(tmp_path):
    sweep = sweep_of(tmp_path, "set", {"a": [1.0, 3.0, None], "b": [5.0], "c": [None]})
    (section,) = over_seeds(sweep)
    assert [row[:3] for row in section.tables[0].rows] == [
        ["a", "2/3", "2 ± 1.0"],
        ["b", "1/1", "5"],
        ["c", "0/1", ""],
    ]
    assert "&lt;b&gt;no" in render_page("", sweep_jobs.failures(sweep))


def test_a_numeric_key_becomes_an_axis_and_only_our_figures_are_replaced(tmp_path):
    sections = over_seeds(sweep_of(tmp_path, "budget", {"10": [3.0, 4.0], "100": [1.0], "1000": [0.01]}))
    assert ">budget<" in render_svg(sections[0].figures[0])
    _save_figures(sections, tmp_path)
    assert b"/Type3" not in (tmp_path / "results.pdf").read_bytes()
    (tmp_path / "mine.pdf").write_text("%PDF")
    _save_figures([], tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["mine.pdf"]


def test_a_note_is_a_caution_by_its_kind_and_not_by_its_words(tmp_path):
    result = {"notes": ["It imitates.", "No stand-in here."], "note_kinds": {"It imitates.": "stand_in"}}
    sweep = Sweep(tmp_path, [], [Job(0, tmp_path / "0", {}, "done", result=result)])
    assert list(sweep_jobs.cautions(sweep)[0].warnings) == ["It imitates."]
    assert list(sweep_jobs.notes(sweep)[0].bullets) == ["No stand-in here."]
    assert flat_result(result) == {}
