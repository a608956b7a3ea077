"""Optimal prices for a line of queues, with bounds that prove them."""

from ._analysis.compare import Comparison, compare
from ._analysis.decay import decay_rate
from ._analysis.price_list import PriceList, price_list
from ._analysis.rate_fit import RateFit, fit_rate
from ._analysis.rates import BufferSweep, buffer_sweep, smallest_buffer
from ._analysis.sensitivity import Sensitivity, sensitivity
from ._analysis.static import StaticSweep, static_sweep
from ._analysis.theorem import Guarantee, theorem
from ._analysis.thresholds import ThresholdPolicy
from ._base.errors import ConvergenceError, ExtrapolationWarning, ModelError
from ._demand.fit import Demand, fit_demand
from ._demand.fit import fit_if_data as _fit_if_data
from ._design.plot import plot_designs
from ._design.results import Candidate, Design, DesignSweep
from ._design.run import design, design_sweep
from ._files.models import load_model
from ._files.observed_times import read_if_data as _read_if_data
from ._files.policies import load_policy, save_policy
from ._logs.fit import LogFit, fit_log
from ._model.keys import register_reader as _register_reader
from ._model.model import Model, PriceInterval
from ._pickles import register_names as _register_names
from ._plots.demand import plot_demand
from ._plots.gains import plot_gains, plot_gaps, plot_static
from ._plots.policy import plot_policy
from ._plots.sensitivity import plot_sensitivity
from ._report.run import Report, report
from ._simulation.coupling import CoupledPaths, coupled_paths
from ._simulation.run import Simulation, simulate
from ._solving.evaluate import Evaluation, evaluate
from ._solving.generator import generator
from ._solving.solve import Solution, solve
from ._studies.files import load_study
from ._studies.results import StudyResults, load_results
from ._studies.run import sweep
from ._studies.study import Study
from ._tables import register_tables as _register_tables
from ._version import __version__

__all__ = [
    "BufferSweep",
    "Candidate",
    "Comparison",
    "ConvergenceError",
    "CoupledPaths",
    "Demand",
    "Design",
    "DesignSweep",
    "Evaluation",
    "ExtrapolationWarning",
    "Guarantee",
    "LogFit",
    "Model",
    "ModelError",
    "PriceInterval",
    "PriceList",
    "RateFit",
    "Report",
    "Sensitivity",
    "Simulation",
    "Solution",
    "StaticSweep",
    "Study",
    "StudyResults",
    "ThresholdPolicy",
    "__version__",
    "buffer_sweep",
    "compare",
    "coupled_paths",
    "decay_rate",
    "design",
    "design_sweep",
    "evaluate",
    "fit_demand",
    "fit_log",
    "fit_rate",
    "generator",
    "load_model",
    "load_policy",
    "load_results",
    "load_study",
    "plot_demand",
    "plot_designs",
    "plot_gains",
    "plot_gaps",
    "plot_policy",
    "plot_sensitivity",
    "plot_static",
    "price_list",
    "report",
    "save_policy",
    "sensitivity",
    "simulate",
    "smallest_buffer",
    "solve",
    "static_sweep",
    "sweep",
    "theorem",
]

_register_reader("reservation_price", lambda _, given: _fit_if_data(given))
_register_reader("service_times", _read_if_data)
_register_reader("interarrival_times", _read_if_data)
_register_tables()
_register_names(globals())
