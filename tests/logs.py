"""Logs of visits whose truth is known: simulated by Ciw, and then written as people write them."""

import datetime
import functools

import ciw
import numpy as np
import pandas as pd

NAMES = ["saw", "drill", "paint", "pack"]
TIMES = ["arrived", "start", "end"]
MONDAY = datetime.datetime(2025, 1, 6)


def simulate(arrivals, services, servers, routing=None, buffers=None, time=2000, seed=1):
    """A row a visit, with times as plain numbers. `left` is when the job left the station."""
    size = len(services)
    arrivals = arrivals if isinstance(arrivals, list) else [arrivals] + [None] * (size - 1)
    network = ciw.create_network(
        arrival_distributions=arrivals,
        service_distributions=services,
        number_of_servers=servers,
        queue_capacities=buffers or [float("inf")] * size,
        routing=np.array(np.eye(size, k=1) if routing is None else routing, float).tolist(),
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(time)
    rows = [
        (r.id_number, NAMES[r.node - 1], r.arrival_date, r.service_start_date, r.service_end_date)
        for r in simulation.get_all_records(only=["service"])
    ]
    log = pd.DataFrame(rows, columns=["job", "station", "arrived", "start", "end"])
    gone = {job.id_number for job in simulation.nodes[-1].all_individuals}
    jobs = log[log.job.isin(gone)].groupby("job")
    log.attrs["mean_time"] = float((jobs.end.max() - jobs.arrived.min()).mean())
    return log.sort_values("start", ignore_index=True)


@functools.cache
def _shop():
    services = [ciw.dists.Erlang(3 / 0.5, 3), ciw.dists.Exponential(1 / 0.25)]
    log = simulate(ciw.dists.Exponential(2), services, [2, 1], time=480)
    for name in TIMES:
        log[name] = (log[name] * 3600).round()
    return log


def shop():
    """About 950 jobs at two stations, with times in whole seconds."""
    return _shop().copy()


def dated(log, opens=0, hours=24, days=7, first=MONDAY):
    """A log in seconds, as dates. All work pauses outside these hours on the first `days` days."""

    def date(seconds):
        day, rest = divmod(seconds, hours * 3600)
        week, weekday = divmod(day, days)
        return first + datetime.timedelta(weeks=week, days=weekday, hours=opens, seconds=rest)

    return log.assign(**{name: log[name].map(date) for name in TIMES})


def short():
    """120 jobs from 12 to 14 March 2025, to the minute. One visit ends at midnight."""
    log = dated(
        shop().query("job <= 120").reset_index(drop=True), first=datetime.datetime(2025, 3, 12)
    )
    shift = pd.Timestamp("2025-03-13") - log.end[log.end < "2025-03-13"].max().floor("min")
    return log.assign(**{name: log[name].dt.floor("min") + shift for name in TIMES})


def spelt(log, spelling):
    """Write a log's dates with a format or a function."""
    write = spelling if callable(spelling) else lambda date: date.strftime(spelling)
    return log.assign(**{name: log[name].map(write) for name in TIMES})


def essence(fit):
    """What must not depend on how a log was written."""
    return fit.model.replace(notes=None, cautions=None), round(fit.log_mean_time, 6)
