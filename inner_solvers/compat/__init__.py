"""The first release's hand-written maximizers for the moment set.

The libraries that have replaced them round differently, which moves some allocations by a run. A study whose ledger
has format 1 resumes by computing its allocation again, and so needs these.
"""

from contextvars import ContextVar

uses_first_solvers = ContextVar("uses_first_solvers", default=False)
