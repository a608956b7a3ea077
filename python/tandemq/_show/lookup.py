"""Each result's view by its class. A command loads only the module of the view that it shows."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .view import View

_VIEWS = {
    "BufferSweep": "pricing.BufferSweepView",
    "Candidate": "designs.DesignView",
    "ChainEvaluation": "chains.ChainEvaluationView",
    "ChainSolution": "chains.ChainSolutionView",
    "Comparison": "pricing.ComparisonView",
    "CoupledPaths": "results.PathsView",
    "Demand": "results.DemandView",
    "DesignSweep": "designs.DesignSweepView",
    "DiscountedValues": "chains.DiscountedView",
    "EstimatedComparison": "estimates.EstimatedComparisonView",
    "EstimatedEvaluation": "estimates.EstimatedEvaluationView",
    "EstimatedList": "estimates.EstimatedListView",
    "EstimatedSensitivity": "estimates.EstimatedSensitivityView",
    "EstimatedSolution": "estimates.EstimatedSolutionView",
    "EstimatedSweep": "estimates.EstimatedSweepView",
    "EstimatedThreshold": "estimates.EstimatedRuleView",
    "Evaluation": "measures.EvaluationView",
    "Guarantee": "pricing.GuaranteeView",
    "LogFit": "results.LogFitView",
    "Model": "results.ModelView",
    "PriceList": "pricing.PriceListView",
    "RateFit": "pricing.RateFitView",
    "Sensitivity": "measures.SensitivityView",
    "Simulation": "measures.SimulationView",
    "Solution": "pricing.SolutionView",
    "StaticSweep": "pricing.StaticSweepView",
    "StudyResults": "results.StudyView",
    "ThresholdPolicy": "pricing.RuleView",
}


def view_of(result: object, *options: Any) -> View[Any]:
    """Return the view of a result, with any options of that view."""
    name = next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _VIEWS)
    module, kind = _VIEWS[name].split(".")
    view: View[Any] = getattr(import_module(f".{module}", __package__), kind)(result, *options)
    return view
