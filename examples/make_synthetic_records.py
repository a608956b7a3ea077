"""Write the tutorial's two workbooks. They are synthetic: no terminal or customer is behind them.

    python examples/make_synthetic_records.py examples

Ciw simulates a container terminal that tries prices at random for half a year. The terminal works
on weekdays from 6:00 to 22:00, and all work pauses in between.
"""

import datetime
import sys
from pathlib import Path

import ciw
import numpy as np
import openpyxl

SEED = 1
FIRST_DAY, OPENS, OPEN_HOURS, DAYS = datetime.datetime(2025, 1, 6), 6, 16, 130
ENQUIRIES_AN_HOUR = 1.5
PRICES = np.arange(400, 1001, 50)
MEDIAN, SIGMA = 650, 0.25  # of the lognormal reservation price
NAMES = ["Quay", "Yard", "Gate"]
LABEL = "Synthetic data from make_synthetic_records.py: not the record of a real terminal"


def on_the_clock(hours):
    """The date and the minute after this many open hours."""
    day, hour = divmod(hours, OPEN_HOURS)
    week, weekday = divmod(day, 5)
    since = datetime.timedelta(weeks=week, days=weekday, minutes=int(60 * (OPENS + hour)))
    return FIRST_DAY + since


def simulate():
    random, quotes = np.random.default_rng(SEED), []

    def refuses(_, **context):
        price = int(random.choice(PRICES))
        accepts = random.lognormal(np.log(MEDIAN), SIGMA) >= price
        # A refusal may take some days to come.
        is_recent = context["Q"].current_time > (DAYS - 3) * OPEN_HOURS
        stage = "Closed Won" if accepts else "Open" if is_recent else "Closed Lost"
        quotes.append((on_the_clock(context["Q"].current_time), price, stage))
        return float(not accepts)

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ENQUIRIES_AN_HOUR), None, None],
        service_distributions=[
            ciw.dists.Erlang(rate=2 / 2.5, num_phases=2),
            ciw.dists.Exponential(1 / 3.5),
            ciw.dists.Exponential(1 / 0.8),
        ],
        number_of_servers=[2, 3, 1],
        queue_capacities=[6, 2, 1],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        baulking_functions=[refuses, None, None],
    )
    ciw.seed(SEED)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(DAYS * OPEN_HOURS)
    records = simulation.get_all_records(only=["service"])
    visits = [
        (
            f"C{r.id_number:05}",
            NAMES[r.node - 1],
            *map(on_the_clock, (r.arrival_date, r.service_start_date, r.service_end_date)),
        )
        for r in sorted(records, key=lambda r: r.service_start_date)
    ]
    return visits, quotes


def write(path, header, rows):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Synthetic"
    for row in [LABEL], header, *rows:
        sheet.append(row)
    for letter in "ABCDE":
        sheet.column_dimensions[letter].width = 20
    book.save(path)


def main(folder):
    visits, quotes = simulate()
    write(folder / "synthetic_visits.xlsx", ["Job", "Station", "Arrived", "Start", "End"], visits)
    write(folder / "synthetic_quotes.xlsx", ["Date", "Price (EUR)", "Stage"], quotes)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
