"""The table `harvester` of a scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cophase.settings.declaring import About, Group
from cophase.settings.kinds import ANY_CASE, LIST, Amount, File, Positive, Seconds, Share, Switch

# Three measured rectifiers gave at most 8% at −20 dBm.
WEAK_POWER = 1e-5
BEST_WEAK_EFFICIENCY = 0.08
_MODEL_KEYS = {
    "linear": {"efficiency"},
    "rational": {"a_mw", "b_mw2", "c_mw"},
    "logistic": {"saturation", "steepness", "threshold"},
    "table": {"table", "columns", "where"},
}


def _check_cell(value: object) -> object:
    if type(value) not in (int, float, str):
        raise ValueError("should be one number, or text in quotes")
    return value


class Harvester(Group):
    model: Annotated[
        Literal["linear", "rational", "logistic", "table"],
        ANY_CASE,
        About("One of the models above."),
    ] = "linear"
    efficiency: Annotated[Share, About("Of the linear model.")] = 0.5
    a_mw: Annotated[Positive, About("The rational model's a.", "mW")] = 2.463
    b_mw2: Annotated[Amount, About("The rational model's b.", "mW²")] = 1.635
    c_mw: Annotated[Positive, About("The rational model's c.", "mW")] = 0.826
    saturation: Annotated[Positive, About("The logistic model's M.", "watts")] = 0.024
    steepness: Annotated[Positive, About("The logistic model's a.", "1/W")] = 150.0
    threshold: Annotated[Amount, About("The logistic model's b.", "watts")] = 0.014
    table: Annotated[File | None, About("A text file of measured points.")] = None
    columns: Annotated[
        Annotated[tuple[str, ...], Field(min_length=2, max_length=3)] | None,
        LIST,
        About("The names of the table's columns: RF in, DC out, and perhaps the storage voltage."),
    ] = None
    where: Annotated[
        dict[str, Annotated[Any, AfterValidator(_check_cell)]] | None,
        About("Keep the table's rows with these values, as in `{ frequency_mhz = 875 }`."),
    ] = None
    sensitivity: Annotated[
        Amount, About("Nothing is harvested below this RF power, in any model.", "watts")
    ] = 0.0
    envelope: Annotated[
        Switch, About("Apply the model to each received sample, not to their mean power.")
    ] = False
    time_constant: Annotated[
        Seconds,
        About("Of a low-pass on the samples' power, before the model, with `envelope`.", "seconds"),
    ] = 0.0

    @property
    def is_proportional(self) -> bool:
        """Whether DC power is a fixed share of RF power, whatever its unit or its envelope."""
        return self.model == "linear" and not self.sensitivity

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for model, keys in _MODEL_KEYS.items():
            if model != self.model and (given := keys & self.model_fields_set):
                raise ValueError(
                    f'{min(given)} belongs to model = "{model}", but the model is "{self.model}"'
                )
        if self.model == "table" and not self.table:
            raise ValueError('model = "table" needs table = "FILE"')
        return self


def keys_for_model(model: object, table: Mapping[str, Any]) -> dict[str, Any]:
    """The table without the parameters of other models."""
    foreign = {key for name, keys in _MODEL_KEYS.items() if name != model for key in keys}
    return {key: value for key, value in table.items() if key not in foreign}
