"""Ciw, at one price. It is spared the customers who decline the price, whom tandemq draws too."""

import ciw

from benchmarks.instances import HIGH, LOW, PRICE


def version():
    return ciw.__version__


def solve(instance, customers):
    stations = len(instance.buffers)
    entry_rate = instance.arrival_rate * (HIGH - PRICE) / (HIGH - LOW)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(entry_rate)] + [None] * (stations - 1),
        service_distributions=[ciw.dists.Exponential(rate) for rate in instance.service_rates],
        routing=ciw.routing.NetworkRouting(
            [*(ciw.routing.Direct(to=j + 1) for j in range(1, stations)), ciw.routing.Leave()]
        ),
        number_of_servers=[1] * stations,
        queue_capacities=instance.buffers,
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    duration = customers / instance.arrival_rate
    simulation.simulate_until_max_time(duration)
    served = simulation.nodes[-1].number_of_completed_individuals
    return {"served": served, "throughput": served / duration}
