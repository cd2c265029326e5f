"""The sampling methods by name, and the fastest flow for a model."""

from collections.abc import Callable

from thimble_lib.errors import InputError
from thimble_lib.geometry.flow import Flow, ScipyFlow
from thimble_lib.geometry.tangent import tangent_space
from thimble_lib.geometry.timed_flow import TimedFlow
from thimble_lib.inputs import as_real
from thimble_lib.models.base import Model
from thimble_lib.models.crm import CRM
from thimble_lib.models.graph import GraphModel
from thimble_lib.samplers import aurora
from thimble_lib.samplers.base import Sampler
from thimble_lib.samplers.contour import Contour
from thimble_lib.samplers.crude import Crude
from thimble_lib.samplers.gaussian import Gaussian
from thimble_lib.samplers.importance import Importance

MAX_RATE_RATIO = 20  # beyond it ascents are slow, and their weights hopeless


def flow_for(model: Model, equalised: bool = False) -> Flow:
    """The compiled flow where there is one, and otherwise SciPy's.

    Only the CRM model keeps the paper's metric, which cubic terms spoil: see ``GraphFlow``.
    """
    if reason := model.missing_thimbles():
        raise InputError(reason)
    flow: Flow
    if type(model) is CRM:  # a subclass may have changed the action
        from thimble_lib.kernels.crm import CRMFlow

        flow = CRMFlow(model, equalised)
    elif isinstance(model, GraphModel) and model.is_its_graph:
        from thimble_lib.kernels.graph.flow import GraphFlow

        flow = GraphFlow(model)
    else:
        flow = ScipyFlow(model, equalised or not isinstance(model, CRM))
    ratio = flow.rates.max() / flow.rates.min()
    if ratio > MAX_RATE_RATIO:
        raise InputError(
            f"the flow's rates differ by a factor {ratio:.3g} here, and ascents in the paper's "
            f"metric are limited to {MAX_RATE_RATIO}; use method 'importance', which equalises them"
        )
    return flow


def timed_flow_for(model: Model, tau: float | str | None = None) -> TimedFlow:
    """The flow for the Aurora algorithm's time τ*, compiled where it can be."""
    tau = None if tau is None else as_real("tau", tau, low=0)
    if reason := model.missing_thimbles() or aurora.too_large(model):
        raise InputError(reason)
    space = tangent_space(model)
    duration = aurora.flow_time(space.rates, tau)
    if type(model) is CRM:
        from thimble_lib.geometry.crm_timed_flow import CRMTimedFlow

        return CRMTimedFlow(model, space, duration)
    return TimedFlow(model, space, duration)


METHODS: dict[str, Callable[[Model], Sampler]] = {
    "crude": lambda model: Crude(flow_for(model)),
    "importance": lambda model: Importance(flow_for(model, equalised=True)),
    "gaussian": Gaussian,
    "aurora": lambda model: aurora.Aurora(timed_flow_for(model)),
    "contour": Contour,
}


def sampler_for(model: Model, method: str, tau: float | str | None = None) -> Sampler:
    """The sampler that a key of ``METHODS`` names."""
    if tau is None:
        return METHODS[method](model)
    if method != "aurora":
        raise InputError(f"tau belongs to method 'aurora', and the method is '{method}'")
    return aurora.Aurora(timed_flow_for(model, tau))
