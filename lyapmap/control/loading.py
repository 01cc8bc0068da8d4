"""The model that a control works on."""

from lyapmap.errors import InputError
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Flow, Map


def load_map(source: ModelLike) -> Map:
    """As `load_model`, but a flow is refused."""
    model = load_model(source)
    if isinstance(model, Flow):
        raise InputError(
            f"{model.name} is a flow, and these controls act on the steps of a map. Make a map of it first, with "
            "lm.discretize or `lyapmap discretize`; or write a control term into its rates and analyse that flow."
        )
    return model
