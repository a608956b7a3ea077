"""Write terminal.toml's quote log. It is synthetic: no terminal and no customer is behind it.

python examples/make_synthetic_quotes.py > examples/synthetic_quotes.csv
"""

import datetime

import numpy as np

SEED = 5
DAYS = 180
ENQUIRIES_A_DAY = 12
PRICES = np.arange(400, 901, 50)
MEDIAN, SIGMA = 650, 0.25  # of the lognormal reservation price


def main():
    random = np.random.default_rng(SEED)
    print("Synthetic data from make_synthetic_quotes.py: not the record of a real terminal")
    print("date,price,accepted")
    for day in range(DAYS):
        date = datetime.date(2025, 1, 1) + datetime.timedelta(days=day)
        for _ in range(random.poisson(ENQUIRIES_A_DAY)):
            price = random.choice(PRICES)
            accepted = random.lognormal(np.log(MEDIAN), SIGMA) >= price
            print(f"{date},{price},{'yes' if accepted else 'no'}")


if __name__ == "__main__":
    main()
