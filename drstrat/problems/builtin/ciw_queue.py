"""The simulator of problem=call_centre: a queue with impatient callers, run by Ciw (Palmer et al., 2019).

Ciw is a general simulator of queues. The centre itself is made up. Times are in minutes.
"""

import math

import ciw

WARM_UP, PEAK = 15.0, 90.0  # the calls that arrive in the peak are counted
DRAIN = 20.0  # for the last of them to be answered, or to hang up
TALK_SPREAD = 0.6  # the deviation of the logarithm of a call's length


def abandoned_share(call_rate: float, talk_time: float, patience: float, agents: float, seed: int) -> float:
    """The share of the peak's callers who hang up before an agent answers."""
    ciw.seed(seed)
    talk = ciw.dists.Lognormal(math.log(talk_time) - TALK_SPREAD**2 / 2, TALK_SPREAD)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(call_rate)],
        service_distributions=[talk],
        reneging_time_distributions=[ciw.dists.Exponential(1 / patience)],
        number_of_servers=[round(agents)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(WARM_UP + PEAK + DRAIN)
    calls = [call for call in simulation.get_all_records() if WARM_UP <= call.arrival_date < WARM_UP + PEAK]
    return sum(call.record_type == "renege" for call in calls) / max(len(calls), 1)
