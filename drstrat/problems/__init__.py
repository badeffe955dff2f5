"""What is to be estimated: the inputs, their models, and the quantity g of the output."""

from drstrat.problems.builtin.call_centre import call_centre, call_centre_staffing
from drstrat.problems.builtin.multilevel_examples import problem18, rosenbrock, sde, skewed
from drstrat.problems.builtin.nrel5mw import nrel5mw
from drstrat.problems.builtin.toys import toy, toy_2d
from drstrat.problems.builtin.tree_examples import tree_example1, tree_example2, tree_example3
from drstrat.problems.builtin.turbine import wind
from drstrat.problems.builtin.turbine_inputs import wind_3d, wind_5d, wind_site
from drstrat.problems.builtin.volatility import volatility
from drstrat.problems.from_table import table
from drstrat.problems.study import study

__all__ = [
    "call_centre",
    "call_centre_staffing",
    "nrel5mw",
    "problem18",
    "rosenbrock",
    "sde",
    "skewed",
    "study",
    "table",
    "toy",
    "toy_2d",
    "tree_example1",
    "tree_example2",
    "tree_example3",
    "volatility",
    "wind",
    "wind_3d",
    "wind_5d",
    "wind_site",
]
