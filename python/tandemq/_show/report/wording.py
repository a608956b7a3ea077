"""The report's sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..._base.digits import count_of, show_figure, show_share
from ..._data.demand.fit import Demand
from ..._model.classes import customer_classes, is_one_offer, minds_delay, schedule_of
from ..._model.features import has_phases, is_priced, is_saturated, mean_arrival_rate
from ..._model.labels import (
    duration,
    earnings,
    earns,
    listed,
    money,
    more_than,
    per_time,
    promised,
    quote,
    spell_label,
    station_labels,
)
from ..._model.model import Model, PriceInterval, is_charged, stated_prices
from ..._model.prices.policy import CLOSED
from ..._model.prices.ranges import IN_LINE, SLOTS, prices_by_class
from ..._model.room import UNLIMITED, blocks_on_routes, waits_for_free
from ..._pricing.doubts import stand_in
from ..._pricing.exact.engine import SIMULATION
from ..._pricing.price_list import PriceList, rows_of
from ..._pricing.simulation.run import Simulation
from ..._pricing.verdict import on_losses, on_promise, on_promise_cost, why_closed
from .choices import Choices, Run
from .ranges import LEVEL, RESAMPLES, middle_range

_MANY_REFUSED = 0.01  # of the customers
_BLOCKING = {
    "communication": "A server starts a job only if the next station has room for it.",
    "after_service": "A finished job keeps its server until the next station has room.",
    "repeat": "A job that finds the next station full is served again where it is.",
    "drop": "A job that finds the next station full is lost.",
}
_MARKET_WORDS = {
    "classes": "classes of customers",
    "job_cost": "a cost for each job",
    "delay_cost": "a cost of delay",
    "schedule": "a schedule",
    "promise": "a promise",
}
_ON_ROUTES = (
    "It keeps its destination. Where routes merge, the job that has been blocked longest moves "
    "first, and jobs that block each other in a ring all move at once."
)


def headline(choices: Choices) -> str:
    prices = choices.lists[choices.recommended]
    model, rows = prices.model, rows_of(prices)
    if all(price is None for own in prices_by_class(model, rows).values() for price in own):
        return f"{why_closed(model)}: turn all customers away."
    quoted = [quote(model, row.price) for row in rows if row.price is not None]
    if len(rows) == 1:
        keep, each = choices.recommended == "current_price", " to each class" * bool(model.classes)
        return f"Keep the price at {quoted[0]}." if keep else f"Quote one price{each}: {quoted[0]}."
    if choices.recommended == "two_prices" and not model.classes:
        most = rows[1].ranges[IN_LINE][0]
        state = "is empty" if most == 1 else f"holds fewer than {most:,} jobs"
        then = f"{quoted[1]} otherwise" if quoted[1:] else "turn customers away otherwise"
        return f"Quote {quoted[0]} while the line {state}, and {then}."
    counts = {name for row in rows for name in row.ranges}
    if len(set(quoted)) == 1 and SLOTS not in counts:
        return f"Quote {quoted[0]}, but turn customers away when the line is busy."
    guides = ["the clock"] * (SLOTS in counts) + ["the congestion"] * bool(counts - {SLOTS})
    detail = _spans(prices, " to ")
    return f"Let the price follow {listed(guides)}{':' if model.classes else ', from'} {detail}."


def name_choice(choices: Choices, name: str) -> tuple[str, str]:
    """A way to price, and the prices that it quotes."""
    if (prices := choices.lists.get(name)) is None:
        return "A price for each state", "the longest list"
    if name == "current_price":
        today = quote(prices.model, choices.current_price or 0)
        return "Today's price", _spans(prices, "") if prices.model.classes else today
    titles = {"one_price": "One price", "two_prices": "Two prices", "clock_prices": "By the clock"}
    joint = " and " if name == "two_prices" and not prices.model.classes else " to "
    return titles.get(name, "A short price list"), _spans(prices, joint)


def _spans(prices: PriceList, joint: str) -> str:
    """Write the lowest and the highest price that a list quotes to each class that has a choice."""
    spans, columns = [], prices_by_class(prices.model, rows_of(prices))
    free = [
        who for who, own, _ in customer_classes(prices.model) if len(set(stated_prices(own))) > 1
    ]
    for name in free or columns:
        own = columns[name]
        quoted = sorted({price for price in own if price is not None})
        span = joint.join(quote(prices.model, a) for a in dict.fromkeys(quoted[:1] + quoted[-1:]))
        if None in own and name:
            span = f"{span} or no offer" if span else "no offer"
        elif None in own:
            span = f"{span}, or closed" if span else "closed"
        spans.append(f"{span} for {name}" if name else span)
    return listed(spans)


def on_the_promise(choices: Choices | None, run: Run) -> str:
    """Say how the advice stands against the promise, and what the promise costs."""
    text = on_promise(run, "The recommended prices")
    return f"{text} {on_promise_cost(choices.comparison)}".strip() if choices else text


def verdict(choices: Choices) -> str:
    """What the recommendation earns, against today's price or one price, and against the best."""
    model, gains, chosen = choices.comparison.model, choices.gains, choices.recommended
    text = f"That {earns(model, gains[chosen])}"
    if (rival := rival_of(choices)) is not None:
        lead = more_than(model, gains[chosen], gains[rival])
        if gains[rival] < gains[chosen] < 0:
            lead = f"{money(model, gains[chosen] - gains[rival])} less"
        text += f": {lead} than {_rival(choices, rival)}"
    parts = [f"{text}{', which breaks the promise' if rival in choices.broken else ''}."]
    if (bold := choices.passed_over) is not None:
        title, detail = name_choice(choices, bold)
        parts.append(
            f"{title} ({detail}) may earn {more_than(model, gains[bold], gains[chosen])}, but the "
            "data is too thin to rule out a loss."
        )
    elif "dynamic" in gains.keys() - choices.broken:
        gained = gains["dynamic"] - gains[chosen]
        than = "that" if is_one_offer(model) else "this advice"
        more = f"{more_than(model, gains['dynamic'], gains[chosen])} than {than}"
        if gained <= 1e-4 * abs(gains[chosen]) + choices.noise("dynamic", chosen):
            more = "next to nothing more"
        # What the solver finds for a stand-in need not be the best for the line itself.
        is_estimated = choices.comparison.method == SIMULATION
        whose = "The solver's price" if choices.effort and not is_estimated else "A price"
        if choices.effort and gained < -choices.noise("dynamic", chosen):
            more = "less"
        parts.append(f"{whose} for each state of the line would earn {more}.")
    plainer = {"one_price": "one price", "clock_prices": "a price by the clock alone"}
    outcomes = [
        f"{words} {'breaks the promise' if name in choices.broken else earns(model, gains[name])}"
        for name, words in plainer.items()
        if name in gains.keys() - {chosen, rival} and not is_one_offer(model)
    ]
    parts += [f"At its best, {', and '.join(outcomes)}."] if outcomes else []
    return " ".join(parts)


def on_refusals(run: Run) -> str:
    """Say so if the advice works only because the first station is often full."""
    if not run.loss_probability >= _MANY_REFUSED:
        return ""
    first, most = station_labels(run.model)[0], count_of(run.model.capacities[0], "job")
    return (
        f"The advice relies on turning away the {show_share(run.loss_probability)} of customers "
        f"who find {first} full, with {most}."
    )


def rival_of(choices: Choices) -> str | None:
    """The way to price that the recommendation is measured against."""
    return None if choices.recommended == choices.rival else choices.rival


def _rival(choices: Choices, rival: str) -> str:
    price = name_choice(choices, rival)[1]
    if rival == "current_price":
        return f"today's price of {price}"
    if rival in choices.broken or choices.comparison.model.classes:
        return f"one price, {price}"
    return "any single price" if price == CLOSED else f"the best single price, {price}"


def doubt(choices: Choices, demand: Demand) -> str:
    """The range that the data leaves for the verdict."""
    model, resampled = choices.comparison.model, choices.sampled
    own = resampled.get(choices.recommended)
    data = f"{demand.observations:,} {demand.kind}"
    if own is None:
        return f"The {data} are too few to say how sure this is. Treat it as a guess."
    low, high = middle_range(own)
    text = (
        f"The demand is known only from {data}. With {LEVEL:.0%} confidence, the advice earns "
        f"between {money(model, low)} and {earnings(model, high)}"
    )
    if (rival := rival_of(choices)) is None:
        if "dynamic" not in resampled or choices.effort:
            return f"{text}."
        low, high = middle_range(resampled["dynamic"] - own)
        more = f"between {money(model, low)} and {money(model, high)}"
        return f"{text}, and a price for each state would add {more}."
    low, high = middle_range(own - resampled[rival])
    other = "today's price" if rival == "current_price" else "one price"
    text += f", and its lead over {other} is between {money(model, low)} and {money(model, high)}."
    return f"{text} So the data does not settle which is better." if low <= 0 else text


def on_flow(run: Run, simulated: Simulation) -> str:
    model = run.model
    if math.isnan(run.mean_time):
        return "No job enters the line."
    text = f"A job spends {duration(model, run.mean_time)} in the line on average"
    if math.isfinite(simulated.percentile_intervals[90][1]):
        text += f", and 9 in 10 leave within {duration(model, simulated.time_percentiles[90])}"
    text += f".{on_losses(run)}"
    if run.loss_probability >= 0.0005:
        first = station_labels(model)[0]
        text += f" {show_share(run.loss_probability)} of customers find no room at {first}."
    return text


def assumptions(choices: Choices | None, run: Run, has_more_prices: bool, method: str) -> list[str]:
    model = run.model
    labels, found = station_labels(model), []
    mean = mean_arrival_rate(model) * schedule_of(model).mean_demand
    rate = f"{show_figure(mean)} customers come {per_time(model)}"
    if is_saturated(model):
        found.append(f"There is always work for {labels[0]}.")
    elif regimes := model.arrival_regimes:
        rates = listed([spell_label(model, a) for a in range(len(regimes.rates))])
        found.append(f"{rate} on average, in spells that the operator can tell apart: {rates}.")
    elif between := model.interarrival_times:
        found.append(f"{rate}, with gaps that vary by {between.cv:.0%}.")
    elif model.schedule:
        found.append(f"{rate} on average, at random.")
    else:
        found.append(f"{rate}, at random, at the same pace at all times.")
    if is_priced(model):
        spans = [
            _allowed(own) + (f" to {name}" if name else "")
            for name, own, _ in customer_classes(model)
        ]
        more = ", since today's price or round ones were added to the model's"
        sees = "" if minds_delay(model) else ", and does not see the queue"
        text = f"{'; '.join(spans)}{more if has_more_prices else ''}."
        found.append(
            f"{text[0].upper()}{text[1:]} A customer takes the price or leaves for good{sees}."
        )
    found += _on_market(model)
    delays = [labels[j] for j, servers in enumerate(model.servers) if servers == UNLIMITED]
    roomy = [labels[j] for j, room in enumerate(model.buffers) if room == UNLIMITED]
    if queues := [label for label in roomy if label not in delays]:
        found.append(f"Any number of jobs can wait at {listed(queues)}.")
    if delays:
        found.append(f"Any number of jobs can be served at once at {listed(delays)}.")
    if set(model.buffers[1:]) - {UNLIMITED} or (
        model.routing and len(roomy) < model.stations and any(row[0] for row in model.routing[1:])
    ):
        found.append(_BLOCKING[model.blocking])
    if blocks_on_routes(model):
        found.append(_ON_ROUTES)
    for j, label in enumerate(labels):
        if failures := model.failure_rates[j]:
            found.append(
                f"A server at {label} fails after {duration(model, 1 / failures)} of work on "
                f"average, and takes {duration(model, 1 / model.repair_rates[j])} to repair."
            )
        if patience := model.abandonment_rates[j]:
            found.append(
                f"A job gives up at {label} after a mean wait of {duration(model, 1 / patience)}."
            )
        if cost := model.drop_costs[j]:
            found.append(f"A job that is lost at {label} costs {money(model, cost)}.")
    if is_priced(model):
        costs = " less the costs shown here" if is_charged(model) else ""
        found.append(
            f"Earnings are long-run averages of payments{costs}. "
            "Wages, rent and other fixed costs are not deducted."
        )
    found.append(method)
    if choices is not None and choices.comparison.method == SIMULATION:
        most = earnings(model, choices.comparison.dynamic_gain_bounds[1])
        found.append(f"The prices are the best that were found. None can earn more than {most}.")
    elif choices is not None and not choices.effort:
        found += _on_searches(choices)
    return found + list(model.notes or ())


def _allowed(model: Model) -> str:
    ends = stated_prices(model)
    kind = "any price" if isinstance(model.prices, PriceInterval) else f"{len(set(ends))} prices"
    span = f"{kind} from {quote(model, min(ends))} to {quote(model, max(ends))}"
    return f"{span if len(set(ends)) > 1 else f'only {quote(model, ends[0])}'} may be quoted"


def _on_market(model: Model) -> Iterator[str]:
    """Yield what is assumed of the classes, their costs, the schedule and the promise."""
    if model.classes:
        yield "Each class has its own prices, and all jobs are served alike, in order of arrival."
    if model.job_cost:
        yield f"Each job that enters costs {money(model, model.job_cost)}."
    if minds_delay(model):
        cost = earnings(model, model.delay_cost) if model.delay_cost else "the cost of delay"
        yield (
            "A customer is quoted a time with the price: the mean that the job would spend in the "
            f"line if nobody came after it. Before deciding, the customer adds {cost} for that "
            "time to the price."
        )
    if model.schedule:
        text = f"The schedule repeats every {duration(model, model.schedule.period)}."
        if model.schedule.servers:
            text += " A job whose server goes off duty waits, with its work kept."
        yield text
    if model.promise:
        yield (
            f"The promise that {promised(model)} is for the long run, over all customers and all "
            "times together. A single day, class or hour may do worse."
        )
    if is_priced(model) and not is_one_offer(model):
        keys = [
            words
            for key, words in _MARKET_WORDS.items()
            if any(getattr(each, key, None) for each in (model, *(model.classes or ())))
        ]
        yield (
            "The theorem that one price is nearly the best on a line with much room does not apply "
            f"with {listed(keys)}. No figure here rests on it."
        )


def on_method(run: Run, why: str) -> str:
    """Say how the page's figures were found. `why` is the reason for not solving the line."""
    same = "simulating the line as it is, with the same customers for each way to run it"
    if why:
        return f"{why}, so the figures on this page are estimates. They come from {same}."
    if isinstance(run, Simulation):
        return f"The solver works on {stand_in(run.model)}. So the figures here come from {same}."
    return "The line has few enough states, so it was solved exactly."


def _on_searches(choices: Choices) -> list[str]:
    row, found = choices.comparison, []
    if not row.static_proved:
        found.append("The single price is the best that was found, but is not proved the best.")
    if row.clock_proved is False:
        found.append("The prices by the clock are the best that a local search found.")
    if row.two_prices and not row.two_prices.exhaustive:
        found.append("The two prices are the best that a local search found.")
    most = earnings(row.model, row.dynamic_gain_bounds[1])
    even = ""
    if row.model.schedule:
        even = ", even one that changed them at any moment"
    elif row.informed_gain > row.dynamic_gain and has_phases(row.model):
        even = ", even one that knew how near each service and arrival is"
    if waits_for_free(row.model):  # the bound would grow with the queue that the solver allows
        return found
    return [*found, f"No way of quoting the allowed prices can earn more than {most}{even}."]


def on_demand(demand: Demand, model: Model, has_range: bool) -> str:
    low, high = (quote(model, end) for end in demand.covers)
    family = {"lognorm": "lognormal", "weibull_min": "Weibull"}.get(
        name := demand.distribution, name
    )
    kind = "no set form" if name == "isotonic" else f"the {family} family"
    data = f"{demand.observations:,} {demand.kind}"
    text = f"A curve of {kind} was fitted to {data}, from {low} to {high}."
    if has_range:
        text += f" The ranges above come from fitting it again to {RESAMPLES} resamples of them"
        if len(model.observed_visits or ()) == model.stations:
            text += (
                ", and allow for chance in the number of customers, the mean times and the routes. "
                "They leave out any error in the form of the curve or of the model."
            )
        else:
            text += (
                ". They leave out any error in the curve's form, the number of customers and the "
                "times."
            )
    return f"{text} The fit assumes that the price quoted did not depend on who was asking."
