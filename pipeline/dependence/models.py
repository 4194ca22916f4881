"""Risk models by name."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, Literal

from pipeline.errors import InputError
from pipeline.margins.spec import GARCH_T, UNFILTERED, MarginSpec

Period = Literal["daily", "weekly", "monthly", "quarterly"]
CRITERIA = ("aic", "bic")
_OF_TREES = ("clusters", "nesting", "method")


@dataclass(frozen=True)
class Model:
    """A `tree` without `clusters` joins all assets directly by its `nesting` copula.

    `margins`, `refit` and `scenarios` are defaults, which settings override.
    """

    kind: Literal["tree", "vine", "resampling"] = "tree"
    clusters: str | None = None
    nesting: str = "student"
    method: Literal["joint", "tau", "moments"] = "joint"
    margins: MarginSpec = GARCH_T
    refit: Period = "daily"
    scenarios: int | None = None

    @property
    def description(self) -> dict[str, Any]:
        """The fields that apply to this kind of model, for the manifest."""
        fields = vars(self) | {"margins": self.margins.name}
        unused = {"tree": (), "vine": _OF_TREES, "resampling": (*_OF_TREES, "refit")}
        return {name: value for name, value in fields.items() if name not in unused[self.kind]}

    @staticmethod
    def described(description: dict[str, Any]) -> "Model":
        return replace(Model(**description), margins=MarginSpec.stored_as(description["margins"]))


_MODELS = {
    "hkc": Model(clusters="bb1", method="moments"),
    "hkc-tau": Model(clusters="survival-bb1", method="tau"),
    "student-t": Model(),
    "gaussian": Model(nesting="gaussian"),
    "independence": Model(nesting="independence"),
    # Selecting a vine takes a minute, and each thousand draws half a second.
    "vine": Model("vine", refit="quarterly", scenarios=8192),
    "fhs": Model("resampling"),
    "historical": Model("resampling", margins=UNFILTERED),
}


def model_named(name: str) -> Model:
    """One of the fixed names, or the paper's `hkc-<clusters>` or `hkc-<clusters>-<nesting>`."""
    if name == "vine" and find_spec("pyvinecopulib") is None:
        raise InputError("The vine model needs pyvinecopulib. Install the extra: '.[vine]'.")
    if name in _MODELS:
        return _MODELS[name]
    prefix, *families = name.replace("survival-", "survival_").replace("student-t", "t").split("-")
    if prefix == "hkc" and len(families) == 1 and families[0] in CRITERIA:
        return Model(clusters=families[0], nesting=families[0])
    if prefix == "hkc" and len(families) in (1, 2):
        from hkc_core.families import Family  # Here, so that `hkc --help` needs no numpy.

        try:
            clusters, nesting = (Family.named(family) for family in [*families, "student"][:2])
        except ValueError as error:
            raise InputError(f"Model {name!r}: {error}") from None
        if clusters.is_elliptical:
            raise InputError(
                f"Model {name!r}: clusters must be Archimedean. Name the nesting copula second, "
                "as in hkc-frank-gaussian."
            )
        return Model(clusters=clusters.name, nesting=nesting.name)
    raise InputError(
        f"Unknown model {name!r}. Choose from {', '.join(_MODELS)}, hkc-aic, hkc-bic, "
        "hkc-<clusters> or hkc-<clusters>-<nesting>, such as hkc-frank."
    )
