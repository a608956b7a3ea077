"""The views of a design with its runners-up, and of a sweep of designs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._base.digits import (
    MOST_DIGITS,
    TABLE_DIGITS,
    round_up,
    show_between,
    show_figure,
    show_share,
)
from .._model import room
from .._model.classes import schedule_of
from .._model.features import is_priced
from .._model.labels import (
    duration,
    earnings,
    earns,
    gain_label,
    listed,
    per_time,
    promised,
    slot_labels,
    station_label,
    station_labels,
)
from .._model.model import Model, is_charged, time_laws
from .._pricing.check import lead
from .._pricing.doubts import stand_in, truncation_note
from .._pricing.verdict import jobs_that
from .._studies.design.results import Candidate, Design, DesignSweep, choice_of, show_net_gain
from .._studies.design.roster import ROSTER
from .._studies.design.space import show_sizes, values_of
from . import notes
from .measures import with_interval
from .view import Part, Table, View, as_columns, attributes

_MOST_IN_A_CELL = 8  # The sizes of more stations get a row each.


class DesignView(View[Candidate]):
    @property
    def ranked(self) -> tuple[Candidate, ...]:
        return self.result, *getattr(self.result, "runners_up", ())

    def columns(self) -> Mapping[str, Any]:
        return as_columns([_design_row(one) | _flow(one) for one in self.ranked])

    def fields(self) -> dict[str, Any]:
        best, fields = self.result, _design_fields(self.result)
        if not isinstance(best, Design):
            return fields
        fields |= attributes(best, "varied proved upper_bound reason ties designs solved")
        fields |= attributes(best, "dropped computed seed")
        fields["runners_up"] = list(map(_design_fields, best.runners_up))
        fields["as_given"] = best.as_given and _design_fields(best.as_given)
        if best._run is not None:
            solver = {"stand_ins": {}, "truncation": None, "simulated": _design_fields(best)}
            return fields | solver | {"guesses": ()}
        checked = best.simulated_best and _design_fields(best.simulated_best)
        fields |= notes.solver_fields(best.model, checked)
        # At a new rate, a design has the stand-in of a fitted time for its own time.
        laws = time_laws(best.model)
        stand_ins = {name: laws[name].source() for name in _given(best).stand_ins}
        return fields | {"stand_ins": stand_ins | best.model.stand_ins, "guesses": best._on_guesses}

    def parts(self) -> Iterator[Part]:
        best = self.result
        if isinstance(best, Design):
            yield _advice(best) or _against_given(best)
        ranks = {"rank": range(1, len(self.ranked) + 1)}
        cells, is_long = _design_cells(self.ranked), best.model.stations > _MOST_IN_A_CELL
        if ROSTER in best.varied:
            yield Table(notes.slot_table(best.model))
            del cells[ROSTER]
        if is_long:
            yield _by_station(best)
            cells = {name: column for name, column in cells.items() if name not in best.varied}
        yield Table(ranks | cells, best.model)
        if is_long or ROSTER in best.varied:
            yield " ".join(_differences(self.ranked))
        yield _on_designs(self.ranked, names_stations=not is_long)
        if isinstance(best, Design):
            yield " ".join([_proof(best), *best._on_guesses])
        yield from _approximations(best, truncation_note(best.model))


def _given(design: Candidate) -> Model:
    """Return the model that the search began from, as far as the design knows it."""
    return getattr(design, "_given", None) or design._times_of or design.model


def _design_fields(design: Candidate) -> dict[str, Any]:
    fields = attributes(design.model, "buffers servers service_rates")
    if design.model.schedule is not None:
        fields[ROSTER] = schedule_of(design.model).servers
    fields |= attributes(design, "gain gain_bounds gain_interval cost net_gain price") | _flow(
        design
    )
    return fields | {"simulated_time_90_interval": vars(design).get("_time_90", (None, None))[1]}


def _by_station(design: Candidate) -> Table:
    """Return each station's sizes in the model, as far as that is known, and in this design."""
    columns: dict[str, Any] = {"station": station_labels(design.model)}
    for key in filter(ROSTER.__ne__, design.varied):
        name = key.replace("_", " ")
        if given := getattr(design, "_given", None):
            columns[f"{name} as given"] = show_sizes(given, key).split(", ")
        columns[f"{name} chosen"] = show_sizes(design.model, key).split(", ")
    return Table(columns)


def _differences(ranked: Sequence[Candidate]) -> Iterator[str]:
    """Yield a sentence for each runner-up, on where it differs from the first design."""
    model = ranked[0].model
    stations = station_labels(model)
    slots = [f"{station} in {slot}" for slot in slot_labels(model) for station in stations]
    for rank, design in enumerate(ranked[1:], 2):
        found = []
        for key in design.varied:
            own, best = (re.split("[,;] ", show_sizes(x, key)) for x in (design.model, model))
            labels = slots if key == ROSTER else stations
            sizes = [f"{a} at {at}" for a, b, at in zip(own, best, labels, strict=True) if a != b]
            name = "servers on duty" if key == ROSTER else key.replace("_", " ")
            found += [f"{name} of {listed(sizes)}"] if sizes else []
        yield f"Rank {rank} differs by {', and by '.join(found)}."


def _against_given(design: Design) -> str:
    """Say what the model's own design earns, and how much more a simulated design does."""
    given, model = design.as_given, design.model
    if given is None or given._run is None or design._run is None:
        return ""
    net = " net of what it costs" if design.cost or given.cost else ""
    text = f"The design in the model {earns(model, given.net_gain)}{net}."
    value, error = lead(design._run, given._run)
    if abs(value := value - design.cost + given.cost) <= error:
        return f"{text} The simulation cannot tell the best design from it."
    share = f", or {show_share(abs(value) / given.net_gain)}" if given.net_gain > 0 else ""
    way = "more" if value > 0 else "less"
    return f"{text} The best design found earns {earnings(model, abs(value))} {way}{share}."


def _advice(design: Design) -> str:
    """Return the advice for the line itself, if the search ranked stand-ins for it."""
    if design._checked is None:
        return ""
    best, _, _, is_cut_short = design._checked
    model = best.model
    found = [f"Choose {choice_of(best)}. In a simulation of the line as it is,"]
    if is_priced(model) or is_charged(model) or design.cost or best.cost:
        net = " net of what the design costs" if design.cost or best.cost else ""
        found.append(f"that {earns(model, best.net_gain)}{net}, and")
    found.append(f"{jobs_that('leave', show_figure(best.volume, 3))} done {per_time(model)}.")
    if best.simulated_time_90 >= 0:
        found.append(
            f"They stay {duration(model, best.lead_time)} on average, and nine in ten leave within "
            f"{duration(model, best.simulated_time_90)}."
        )
    if is_cut_short:
        return " ".join([*found, "The check reached its limit on work, so another may earn more."])
    return " ".join([*found, "No design next to it was seen to earn more."])


def _approximations(design: Candidate, on_truncation: str) -> Iterator[str]:
    given = _given(design)
    queues = [j for j in room.unlimited_stations(given) if given.servers[j] != room.UNLIMITED]
    unlimited = [j for j in queues if design.model.buffers[j] == room.UNLIMITED]
    if queues and "buffers" in design.varied:
        note = (
            "The model has unlimited room, but in these designs a full station takes no more jobs"
        )
        kept = listed([station_label(given, j) for j in unlimited] or [""])
        yield f"{note}. The routes need unlimited room at {kept}." if kept else f"{note}."
    if design._run is not None:
        return
    yield on_truncation
    fitted = notes.stand_ins(given)
    if "service_rates" in design.varied and not all(x.exact for x in given.service_times or ()):
        fitted[-1] += " Each service time is scaled to the design's rate."
    yield from fitted


class DesignSweepView(View[DesignSweep]):
    def columns(self) -> Mapping[str, Any]:
        sweep = self.result
        pairs = zip(sweep.budgets.tolist(), sweep.designs, strict=True)
        return as_columns(
            [{sweep.budget: n, **_design_row(d), "proved": d.proved, **_flow(d)} for n, d in pairs]
        )

    def parts(self) -> list[Part]:
        sweep, model = self.result, self.result.designs[0].model
        columns = {sweep.budget: sweep.budgets, **_design_cells(sweep.designs)}
        is_stand_in = any(design._is_stand_in for design in sweep.designs)
        proved = "proved for a stand-in" if is_stand_in else "proved"
        columns[proved] = [design.proved for design in sweep.designs]
        note, cut = _on_designs(sweep.designs), ""
        if sweep.designs[0].seed is not None:
            note += f" {_on_estimates(sweep.designs[0])}"
        if is_stand_in:
            note += " Each design's `simulated_best` checks it on the line as it is."
        if room.UNLIMITED in model.buffers:
            cut = "Room is unlimited, so the solver cut off the queues to suit each design."
        return [Table(columns, model), note, *_approximations(sweep.designs[0], cut)]


def _design_row(design: Candidate) -> dict[str, Any]:
    stations = design.model.names or range(1, design.model.stations + 1)
    slots = range(1, len(schedule_of(design.model).lengths) + 1)
    row: dict[str, Any] = {}
    for key in design.varied:
        names = [f"{k}.{at}" for k in slots for at in stations] if key == ROSTER else stations
        values = values_of(design.model, key)
        row |= {f"{key}.{name}": value for name, value in zip(names, values, strict=True)}
    row |= {} if design.price is None else notes.price_columns(design.model, design.price)
    return row | attributes(design, "gain cost net_gain")


def _flow(design: Candidate) -> dict[str, float]:
    return {name: value for name, (value, _) in _flow_with_errors(design).items()}


def _flow_with_errors(design: Candidate) -> dict[str, tuple[float, float]]:
    def measure(name: str) -> tuple[float, float]:
        if name in notes.FLOW:
            return design._measures[name]
        time, (low, high) = design._time_90
        return time, max(time - low, high - time)

    return notes.flow(measure, (*notes.FLOW, "simulated_time_90"))


def _design_cells(designs: Sequence[Candidate]) -> dict[str, Any]:
    """Return columns with enough digits to tell the designs apart."""
    digits = max(
        range(TABLE_DIGITS, MOST_DIGITS + 1),
        key=lambda n: len({f"{one.net_gain:.{n}g}" for one in designs}),
    )
    rows = []
    for one in designs:
        row = {key: show_sizes(one.model, key) for key in one.varied}
        if one.price is not None:
            row |= notes.price_cells(one.model, one.price)
        row[gain_label(one.model)] = (
            show_between(one.gain, one.gain_bounds, digits)
            if one._run is None
            else with_interval(one.gain, *one.gain_interval)
        )
        if any(each.cost for each in designs):
            net = show_net_gain(one, digits)
            if one._run is not None:
                net = with_interval(one.net_gain, *(end - one.cost for end in one.gain_interval))
            row |= {"cost": f"{one.cost:.10g}", "net_gain": net}
        found = _flow_with_errors(one)
        time = found.pop("simulated_time_90")[0]
        row |= notes.flow_cells(found)
        rows.append(row | {"simulated 90% time": "-" if math.isnan(time) else show_figure(time, 3)})
    return as_columns(rows)


def _on_designs(designs: Sequence[Candidate], *, names_stations: bool = True) -> str:
    names = designs[0].model.names
    note = f"The stations are {', '.join(names)}. " if names and names_stations else ""
    if promise := designs[0].model.promise:
        is_simulated = promise.share is not None or designs[0]._run is not None
        judge = "A simulation, which is no proof," if is_simulated else "The solver"
        note += (
            f"{judge} says that each design keeps the promise that {promised(designs[0].model)}. "
        )
    note += f"{notes.ON_FLOW} Nine jobs in ten leave within the 90% time, which is simulated"
    if _given(designs[0]).stand_ins:
        note += " with the times' own distributions"
    spreads = [
        e / t for t, e in (_flow_with_errors(d)["simulated_time_90"] for d in designs) if t > 0
    ]
    if not any(spreads):
        return f"{note}."
    if max(spreads) == math.inf:
        return f"{note} from too few jobs to trust."
    return f"{note} to within {show_share(max(spreads))}, at a confidence of 95%."


def _on_estimates(best: Design) -> str:
    return (
        "The gains are estimates from simulating each line as it is, with 95% intervals in "
        f"brackets. The seed {best.seed} repeats them."
    )


def _on_climb(best: Design) -> str:
    """Say how far a search by simulation went."""
    note = f"{_on_estimates(best)} The first is the best of the {best.solved:,} that were tried"
    if "time limit" in (best.reason or ""):
        note += " before time ran out. Raise --time-limit to go further."
    else:
        note += ", and no design next to it was seen to earn more. That is no proof."
    if best.ties:
        note += f" The simulation could not tell it from {best.ties:,} more."
    if best.runners_up:
        note += " The order comes from the search, and the figures from fresh random numbers."
    return note


def _proof(best: Design) -> str:
    if best.seed is not None:
        return _on_climb(best)
    if best.designs == 1:
        note = "This is the only design that is allowed."
    elif best.reason is None:
        count = f"{best.designs:,}" if best.designs else "all"
        note = f"The first is proved to be the best of {count} designs"
        if best._is_stand_in:
            note += " there"
        elif room.UNLIMITED in best.model.buffers:
            note += ", but for an estimate of what cutting off the queues changes"
        note += "."
    else:
        note = f"The first is the best found. It is not proved, since {best.reason.rstrip('.')}."
        if math.isfinite(best.upper_bound):
            more = float(round_up(best.upper_bound - (best.gain_bounds[0] - best.cost)))
            note += f" No design earns over {more:,.10g} more."
        if "time limit" in best.reason:
            note += " Raise --time-limit to go further, and give --out to keep the work."
    if best.ties:
        note += f" It ties with {best.ties:,} more."
    if not best._is_stand_in:
        return note
    check = "No simulation could check it"
    if best.simulated_best is not None:
        is_same = choice_of(best.simulated_best) == choice_of(best)
        check = f"The simulation {'bears out' if is_same else 'overturns'} that choice"
    return f"The ranking is for {stand_in(_given(best))}. {note} {check}."
