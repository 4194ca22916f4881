"""The settings of a forecast, checked against the models that they name."""

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from pipeline.base.settings import ModelOptions

if TYPE_CHECKING:
    from pipeline.models.model import Model


class Settings(ModelOptions):
    """What a figure depends on besides the data, checked.

    Each field is a keyword of `backtest` and `forecast`, a flag and a key of the TOML file. A bad
    value raises `InputError`.

    Examples
    --------
    >>> import pipeline
    >>> pipeline.Settings(level=["99%", 97.5], window=500).level
    (0.99, 0.975)
    """

    @property
    def models(self) -> dict[str, "Model"]:
        """Each model, with these settings in place of its own defaults.

        Returns
        -------
        dict
            By name. The models' own attributes are private.

        Examples
        --------
        >>> import pipeline
        >>> list(pipeline.Settings(model="hkc,fhs").models)
        ['hkc', 'fhs']
        """
        from pipeline.models.catalogue import model_named  # So that `hkc --help` needs no numpy.

        return {name: model_named(name).under(self) for name in self.model}

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        for name, model in self.models.items():
            model.check(name, self)
        return self
