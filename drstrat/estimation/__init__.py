"""From weighted runs to the estimates, intervals and worst cases of any quantity, whichever backend chose the runs."""
