# The problem's own simulator.
version: null   # text, such as '1.10', by which the ledger knows its code; null inspects it
