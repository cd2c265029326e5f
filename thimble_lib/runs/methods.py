"""The sampling methods by name, and the fastest flow for a model."""

from collections.abc import Callable

from thimble_lib.errors import InputError
from thimble_lib.geometry.flow import Flow, ScipyFlow
from thimble_lib.models.base import Model
from thimble_lib.models.crm import CRM
from thimble_lib.models.graph import GraphModel
from thimble_lib.samplers.base import Sampler
from thimble_lib.samplers.contour import Contour
from thimble_lib.samplers.crude import Crude
from thimble_lib.samplers.gaussian import Gaussian

MAX_RATE_RATIO = 50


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


METHODS: dict[str, Callable[[Model], Sampler]] = {
    "crude": lambda model: Crude(flow_for(model)),
    "gaussian": Gaussian,
    "contour": Contour,
}


def sampler_for(model: Model, method: str) -> Sampler:
    """The sampler that a key of ``METHODS`` names."""
    return METHODS[method](model)
