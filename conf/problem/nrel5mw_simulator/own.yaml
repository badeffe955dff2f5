# With problem=nrel5mw, the problem's own simulator has the keys of simulator=nrel5mw.
defaults:
  - /simulator/nrel5mw@_here_
