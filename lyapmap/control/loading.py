"""The model that a control works on."""

from lyapmap.errors import InputError
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of


def load_map(source: ModelLike) -> Model:
    """As `load_model`, but a flow is refused."""
    model = load_model(source)
    if formulas_of(model).time_step:
        raise InputError(
            f"{model.name} is a flow, and these controls act on the steps of a map. Make a map of it first, with "
            "lm.discretize or `lyapmap discretize`; or write a control term into its rates and analyse that flow."
        )
    return model
