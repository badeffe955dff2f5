"""The outer search: minimize the worst-case variance v(n) over the sampling vectors n."""
