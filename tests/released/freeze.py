"""Freezes a release's promises as format_N.tar.xz and surface_N.json. It runs on that release only, never later.

Release 1 is b180ea3, and release 2 is d6cae03. From a checkout of the latest, with this folder copied into its tests/
and `conf` linked as `drstrat_conf`: `python -m tests.released.freeze`. The archive holds, for each case, a ledger that
was interrupted halfway (`stopped/`) and all that the unbroken study left (`finished/`). It also holds a study that
awaits runs made elsewhere, a sweep, and the examples.
"""

import contextlib
import json
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest.mock import patch

from tests.released import cases, surface, workbench

NUMBER = max(cases.NAMES)
RELEASE = workbench.HERE.parents[1]
SWEEP = ["-m", "backend=neyman,str_m", "seed=0,1", "report=false"]


def command(*words):
    from drstrat.cli.main import main

    with patch.object(sys, "argv", ["drstrat", *words]):
        main()


def interrupted_after(count):
    from drstrat.ledger.store import Store  # the release's own path

    add, kept = Store.add, []

    def add_until_interrupted(store, rows, failures=()):
        rows = rows[: count - len(kept)]
        kept.extend(rows)
        add(store, rows, [failure for failure in failures if failure[0] in {row.run for row in rows}])
        if len(kept) == count:
            raise KeyboardInterrupt

    return patch.object(Store, "add", add_until_interrupted)


def freeze_study(name, url):
    finished, stopped = Path("frozen", name, "finished"), Path("frozen", name, "stopped")
    earlier = cases.EARLIER_BUDGET.get(name, 0)
    for ledger in (finished, stopped) if earlier else ():
        command(*cases.words(name, ledger), f"budget={earlier}")
    command(*cases.words(name, finished, url))
    with contextlib.closing(sqlite3.connect(finished / "ledger.sqlite")) as ledger:
        [(runs,)] = ledger.execute("SELECT count(*) FROM runs")
    with interrupted_after((runs - earlier) * 3 // 5), contextlib.suppress(SystemExit):
        command(*cases.words(name, stopped, url))


def freeze_offline():
    words = cases.offline_words("frozen/offline")
    command(*words)
    command(*words, f"runs={workbench.filled_in('frozen/offline')}")


def freeze():
    promised = {
        "names": {path: surface.described(path) for path in surface.promised_paths()},
        "configs": surface.config_keys(RELEASE / "conf"),
    }
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n}"
        for part, entries in promised.items()
    ]
    (workbench.HERE / f"surface_{NUMBER}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        workbench.lay_out(scratch)
        with workbench.umbridge_server() as url:
            for name in cases.NAMES[NUMBER]:
                freeze_study(name, url)
        freeze_offline()
        command(*SWEEP, "hydra.sweep.dir=frozen/sweep")
        for machine_bound in [*Path("frozen").rglob(".hydra"), *Path("frozen").rglob("figures")]:
            shutil.rmtree(machine_bound)
        for machine_bound in ("multirun.yaml", "summary.html"):
            Path("frozen/sweep", machine_bound).unlink()
        shutil.copytree(RELEASE / "docs/examples/plugins", "frozen/plugins")
        Path("frozen/examples.json").write_text(json.dumps(surface.python_examples(RELEASE)))
        with tarfile.open(workbench.archive(NUMBER), "w:xz") as archive:
            archive.add("frozen", arcname=".")


if __name__ == "__main__":
    freeze()
