"""Telling a user's mistake from a bug, and putting it in one message."""

import codecs
import difflib
import io
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import Container, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from drstrat.errors import DrstratError

BRACKETED = re.compile(
    r"""[:,\[]\s*([^\s,:'"\[\]{}][^,:'"\[\]{}]*(?:\[[^\]]*\]|\{[^}]*\})[^,\]}]*)"""
)  # as in U[m/s]
INTERRUPTED = 130  # the exit code that a shell gives a program ended by Ctrl-C
# For each launcher, drstrat's extra and the package that it installs.
LAUNCHER_EXTRAS = {
    "hydra/launcher/joblib": ("joblib", "hydra-joblib-launcher"),
    "hydra/launcher/submitit_local": ("slurm", "hydra-submitit-launcher"),
    "hydra/launcher/submitit_slurm": ("slurm", "hydra-submitit-launcher"),
}


@contextmanager
def one_message() -> Iterator[None]:
    """End the program on a user's mistake, with no traceback unless DRSTRAT_DEBUG is set."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        print("drstrat: interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        sys.exit(INTERRUPTED)
    except Exception as error:
        message = describe(error)
        if message is None or os.environ.get("DRSTRAT_DEBUG"):
            raise
        sys.exit(f"drstrat: {message}")


def describe(error: BaseException) -> str | None:
    """One message for the user. None if the error is not one that a user can mend."""
    from inner_solvers import SetError

    if isinstance(error, DrstratError | SetError):
        return str(error)
    if isinstance(error, MissingConfigException) and str(error.missing_cfg_file) in LAUNCHER_EXTRAS:
        extra, package = LAUNCHER_EXTRAS[str(error.missing_cfg_file)]
        return f"This launcher needs drstrat's extra [{extra}]. Install it with: pip install {package}"
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        return (
            f"There is no {group} named {choice!r}. Choose from: {', '.join(error.options)}. "
            "For a config of your own, add --config-dir DIR."
        )
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read {error.override!r}. Write each setting as key=value, with quotes inside quotes "
            "around a value that has spaces or punctuation: \"key='a, b'\"."
        )
    if isinstance(error, HydraException):
        return _unknown_key(error) or str(error).split("Config search path")[0].strip()
    if isinstance(error, ValueError) and str(error).startswith("Config group override must be"):
        return "A choice such as problem= or backend= takes a name. drstrat --help lists them."
    if isinstance(error, OmegaConfBaseException):
        return f"The setting {error.full_key} cannot be used: {str(error).splitlines()[0]}."
    if isinstance(error, yaml.YAMLError):
        return f"A config file is not valid YAML: {' '.join(str(error).split())}{_yaml_hint(error)}"
    if isinstance(error, UnicodeDecodeError) and (file := _config_being_read(error)):
        is_utf16 = error.object[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        encoding = "UTF-16" if is_utf16 else "another encoding, such as cp1252"
        return f"{file} is in {encoding}, and a config must be in UTF-8. Save it as UTF-8."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'}: {error.strerror}. Mend that, and run the command again."
    return None


def _config_being_read(error: BaseException) -> str | None:
    """Hydra's error does not say, so this looks for the open file."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    files = (
        value
        for frame in reversed(frames)
        for value in frame.f_locals.values()
        if isinstance(value, io.IOBase)
    )
    return next(
        (name for file in files if (name := str(getattr(file, "name", ""))).endswith((".yaml", ".yml"))), None
    )


def _yaml_hint(error: yaml.YAMLError) -> str:
    mark = getattr(error, "problem_mark", None)
    try:
        line = Path(mark.name).read_text(encoding="utf-8").splitlines()[mark.line]  # type: ignore[union-attr]
    except (AttributeError, OSError, IndexError, ValueError):
        return ""
    bare = BRACKETED.search(line)
    return f". Put quotes around a value that has brackets or braces: '{bare[1].strip()}'." if bare else ""


def _unknown_key(error: HydraException) -> str | None:
    match = re.match(r"Could not override '([\w.]+)'\.\s+To append", str(error))
    parent = getattr(error.__cause__, "parent_node", None)
    if not match or not isinstance(parent, Container):
        return None
    prefix, dot, name = match[1].rpartition(".")
    known = [str(key) for key in parent if key not in ("_target_", "hydra")]
    content = OmegaConf.to_container(parent, resolve=False)
    groups = content.items() if isinstance(content, dict) else ()
    nested = [
        f"{key!s}.{name}"
        for key, group in groups
        if key in known and isinstance(group, dict) and name in group
    ]
    close = nested or difflib.get_close_matches(name, known, n=1)
    hint = (
        f"Did you mean {prefix}{dot}{close[0]}?"
        if close
        else f"The keys there are: {', '.join(known) or 'none'}."
    )
    if match[1].startswith("problem.output."):
        hint += " For a new threshold in task=estimate, use threshold.above or threshold.below."
    if prefix == "backend" and not close:
        hint += " If it is another backend's, name that one too, as in backend=dr_adaptive."
    return f"There is no key {match[1]} with these choices. {hint} To add a new key, write +{match[1]}=VALUE."
