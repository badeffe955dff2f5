"""Why OpenFAST, TurbSim or one of their kin gave up. They print that to stdout, above a few generic lines."""

import os
import re
from typing import IO

TAIL_BYTES = 2**14
LONGEST_CAUSE = 800  # characters, since a failure is a row in the ledger
ABORTING = re.compile(r"Aborting [\w.-]+\.")
GENERIC = re.compile(r"[\w.-]+ encountered an error")


def abort_cause(stdout: IO[bytes]) -> str:
    """The paragraph above the closing lines, and when it happened. Empty if the log shows no such ending."""
    stdout.seek(max(stdout.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    log = stdout.read().decode(errors="replace").replace("\a", "")
    paragraphs = [" ".join(one.split()) for one in re.split(r"\n\s*\n", log) if one.strip()]
    endings = [i for i, one in enumerate(paragraphs) if ABORTING.match(one)]
    if not endings:
        return ""
    above = paragraphs[: endings[0]]
    has_generic = bool(above) and GENERIC.match(above[-1]) is not None
    cause = " ".join(above[-2:] if has_generic else above[-1:])
    half = LONGEST_CAUSE // 2
    return cause if len(cause) <= LONGEST_CAUSE else f"{cause[:half]} ... {cause[-half:]}"
