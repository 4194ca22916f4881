"""A command's flags, made from its model of options so that the two cannot drift apart."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from cyclopts import Group, Parameter
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from flows.config import load_options
from pipeline.market.options import ReadOptions
from pipeline.settings import Settings

_Options = TypeVar("_Options", bound=BaseModel)

_MAIN = Group("Options", sort_key=1)
_MODELS = Group("Models", sort_key=2)
_READING = Group("Reading files", sort_key=3)

Json = Annotated[
    bool, Parameter(help="Print only JSON on standard output.", negative="", show_default=False, group=_MAIN)
]
_Config = Annotated[
    Path | None, Parameter(help="A TOML file with any of these options.", group=_MAIN)
]


def with_options(
    kind: type[_Options], hidden: tuple[str, ...] = ()
) -> Callable[[Callable[[_Options, bool], None]], Callable[..., None]]:
    """Turn `command(options, json)` into a function with a parameter for each option.

    Flags arrive as text, and the model alone converts and checks them.
    """

    def decorate(command: Callable[[_Options, bool], None]) -> Callable[..., None]:
        def run(data: str | None = None, *, config: Path | None = None, json: bool = False, **flags: Any) -> None:
            given = {name: v for name, v in (flags | {"data": data}).items() if v is not None}
            command(load_options(kind, config, given), json)

        fields = {name: field for name, field in kind.model_fields.items() if name not in hidden}
        annotations = {"data": None} | {name: _flag(name, field) for name, field in fields.items()}
        run.__annotations__ = annotations | {"config": _Config, "json": Json}
        run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [_parameter(name, annotation) for name, annotation in run.__annotations__.items()]
        )
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    kinds = inspect.Parameter
    kind = kinds.POSITIONAL_OR_KEYWORD if name == "data" else kinds.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def _flag(name: str, field: FieldInfo) -> Any:
    default = None if field.is_required() else field.default
    shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
    described = f"{field.description} Default: {shown}." if shown or shown == 0 else field.description
    group = _READING if name in ReadOptions.model_fields else _MODELS if name in Settings.model_fields else _MAIN
    if field.annotation is bool:
        return Annotated[bool | None, Parameter(help=field.description, group=group, negative_bool="no-")]
    if any(get_origin(t) is tuple for t in (field.annotation, *get_args(field.annotation))):
        return Annotated[
            list[str] | None, Parameter(help=described, group=group, negative="", consume_multiple=True)
        ]
    return Annotated[str | None, Parameter(help=described, group=group)]
