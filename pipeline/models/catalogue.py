"""The models by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pipeline.base.errors import InputError
from pipeline.models.book_garch import BookGarch
from pipeline.models.elliptical import EllipticalTree
from pipeline.models.headline import Headline, NormalCovariance
from pipeline.models.historical import Historical
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Model
from pipeline.models.moments import Moments
from pipeline.models.trees import Tree
from pipeline.models.vine import Vine

MODELS: dict[str, Model] = {
    "hkc": Headline(),
    "hkc-moments": Moments(),
    "hkc-tau": Tree(clusters="survival-bb1", method="tau"),
    "hkc-gaussian": EllipticalTree(clusters="gaussian"),
    "hkc-student": EllipticalTree(clusters="student"),
    "student-t": Tree(),
    "gaussian": Tree(nesting="gaussian"),
    "independence": Tree(nesting="independence"),
    "vine": Vine(),
    "fhs": Historical(),
    "historical": Historical(margins=UNFILTERED),
    "book-garch": BookGarch(),
    "normal-covariance": NormalCovariance(),
}


def model_named(name: str) -> Model:
    """One of the fixed names, or the paper's `hkc-<clusters>` or `hkc-<clusters>-<nesting>`."""
    if model := MODELS.get(name) or EllipticalTree.named(name):
        return model
    raise InputError(
        f"Unknown model {name!r}. Choose from {', '.join(MODELS)}, hkc-aic, hkc-bic, "
        "hkc-<clusters> or hkc-<clusters>-<nesting>, such as hkc-frank."
    )


def model_described(description: Mapping[str, Any]) -> Model:
    """What a name stood for in a stored run, whatever it stands for today."""
    fitting = [type(m) for m in MODELS.values() if m.tag.items() <= description.items()]
    if "class" in description:
        fitting = [kind for kind in fitting if kind.__name__ == description["class"]]
    if not fitting:
        raise InputError(f"This hkc does not know the model {dict(description)}. Upgrade hkc.")
    kind = max(fitting, key=lambda kind: (len(kind.tag), "tag" in vars(kind)))
    values = {f.name: description[f.name] for f in fields(kind) if f.name in description}
    values["margins"] = MarginSpec.stored_as(description["margins"])
    return kind(**values)
