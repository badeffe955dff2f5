"""The parts of a library's object that decide what it computes. No library is imported for this."""

import inspect
import re
import sys
from contextlib import suppress
from functools import cached_property
from types import GeneratorType
from typing import Any

import numpy as np

# Their objects are a process's plumbing, which differs each time and decides no output.
PLUMBING = {
    *("threading", "_thread", "queue", "_queue", "concurrent", "multiprocessing", "asyncio", "subprocess"),
    *("io", "_io", "tempfile", "socket", "sqlite3", "os", "logging", "weakref", "_weakrefset", "contextvars"),
    *("itertools", "random", "typing", "tqdm", "loguru", "rich", "requests", "distributed", "_pytest"),
}
BOOKKEEPING = re.compile(r"cache|version|_time_$|^cv_results_$|^_*doc_*$|^_random_state$|^_tree_key")
LARGEST_CHOSEN_SEED = 2**64  # one that numpy draws by itself has 128 bits


def attributes_of(thing: Any) -> dict[str, Any]:
    """Those in its dictionary and its slots, without cached properties. None of its own code is run."""
    kind = type(thing)
    attributes = {}
    with suppress(AttributeError):
        attributes = dict(object.__getattribute__(thing, "__dict__"))
    for base in kind.__mro__:
        for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
            if inspect.ismemberdescriptor(slot):
                with suppress(AttributeError):  # not yet assigned
                    attributes[name] = slot.__get__(thing)
    return {
        name: value
        for name, value in attributes.items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def known_parts(thing: Any) -> dict[str, Any] | None:
    """For the common kinds, through their public interface, which outlasts a library's versions."""
    if _is(thing, "scipy.stats._distn_infrastructure", "rv_frozen"):
        return {"law": thing.dist, "args": thing.args, "kwds": thing.kwds}
    if _is(thing, "scipy.stats._distn_infrastructure", "rv_generic"):
        kept = ("a", "b", "xk", "pk", "_hbins", "_hpdf")
        return {name.lstrip("_"): vars(thing)[name] for name in kept if name in vars(thing)}
    if _is(thing, "scipy.interpolate", "UnivariateSpline"):  # it also holds work space that was never cleared
        return {"knots": thing.get_knots(), "coefficients": thing.get_coeffs(), "ext": thing.ext}
    if _is(thing, "scipy.spatial", "cKDTree"):
        return {"data": thing.data, "boxsize": thing.boxsize}
    if _is(thing, "scipy.sparse", "sparray") or _is(thing, "scipy.sparse", "spmatrix"):
        cells = thing.tocsr().tocoo()
        return {"shape": cells.shape, "rows": cells.row, "columns": cells.col, "values": cells.data}
    if _is(thing, "pandas", "DataFrame"):
        columns = [column.to_numpy() for _, column in thing.items()]
        names = [
            str(name) if thing.columns.is_unique else f"{name}:{j}" for j, name in enumerate(thing.columns)
        ]
        return {"(index)": thing.index, "(columns)": dict(zip(names, columns, strict=True))}
    if _is(thing, "pandas", "Series"):
        return {"index": thing.index, "values": thing.to_numpy()}
    if _is(thing, "pandas", "Index"):
        return {"values": thing.to_numpy()}
    if _is(thing, "torch", "Tensor"):
        tensor = thing.detach().cpu().to_dense()
        return {"values": (tensor.float() if "bfloat" in str(tensor.dtype) else tensor).numpy()}
    if _is(thing, "torch.nn", "Module"):
        own = {name: one for name, one in vars(thing).items() if not _is_torchs(name)}
        tensors = {**dict(thing.named_parameters(recurse=False)), **dict(thing.named_buffers(recurse=False))}
        return own | {"(tensors)": tensors, "(layers)": list(thing._modules.values()), **thing._modules}
    if isinstance(thing, np.random.Generator):  # its state moves with each draw
        seed = getattr(thing.bit_generator.seed_seq, "entropy", None)
        return {"seed": None if isinstance(seed, int) and seed >= LARGEST_CHOSEN_SEED else seed}
    if isinstance(thing, re.Pattern):
        return {"pattern": thing.pattern, "flags": thing.flags}
    return None


def library_parts(thing: Any) -> dict[str, Any]:
    """Of any other object: its attributes, or else what it would be pickled as."""
    package = str(type(thing).__module__).partition(".")[0]
    if package in PLUMBING or isinstance(thing, np.random.RandomState | GeneratorType):
        return {}
    if attributes := attributes_of(thing):
        # A private None is mostly something that will be worked out when it is first needed.
        return {
            name: value
            for name, value in attributes.items()
            if not BOOKKEEPING.search(name) and not (name.startswith("_") and value is None)
        }
    with suppress(Exception):  # then its kind is all that is known
        reduced = thing.__reduce_ex__(2)
        return {"state": reduced if isinstance(reduced, str) else reduced[1:3]}
    return {}


def _is(thing: Any, module: str, name: str) -> bool:
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def _is_torchs(name: str) -> bool:
    """Whether every module has this private attribute, for its hooks and its tensors."""
    return name.startswith("_") and name in vars(sys.modules["torch.nn"].Module())
