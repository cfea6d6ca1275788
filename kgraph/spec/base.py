"""The frozen pydantic base of every declaration, which speaks only in `SpecError`."""

import reprlib
from collections.abc import Iterator, Mapping
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast, get_args

from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator

from kgraph.errors import SpecError, TooLarge, suggestion


class _Required:
    def __repr__(self) -> str:
        return "<required>"


REQUIRED: Any = _Required()
"""The default of an argument that has none, so that leaving it out is a `SpecError` like any other."""


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

_TAGS = ("type", "role")  # the fields that only say which class a file means


class _Declaration(ModelMetaclass):
    """Makes `help()` and signatures show what a user can set, and none of pydantic's machinery."""

    def __dir__(cls) -> list[str]:
        ours = (base for base in cls.__mro__ if isinstance(base, _Declaration))
        names = {name for base in ours for name in vars(base)} - set(dir(BaseModel))
        return sorted(name for name in names if not name.startswith("_"))

    @property
    def __signature__(cls) -> Signature:
        """The constructor's own arguments, and then the other fields by keyword."""
        _, *declared = signature(cls.__init__).parameters.values()  # type: ignore[misc]
        defaults = {p.name: (p.kind, p.default) for p in declared if p.kind != p.VAR_KEYWORD}
        for name, field in cast(type[BaseModel], cls).model_fields.items():
            if name not in (*defaults, *_TAGS):
                defaults[name] = Parameter.KEYWORD_ONLY, REQUIRED if field.is_required() else field.default
        return Signature(
            [
                Parameter(name, kind, default=Parameter.empty if default is REQUIRED else default)
                for name, (kind, default) in defaults.items()
            ]
        )

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """Pydantic sets its own, which ends in **fields."""


class Spec(BaseModel, metaclass=_Declaration):
    """An immutable, hashable declaration that round-trips through JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _explain_failures(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, cls):
            return data
        try:
            cls._check_keys(data)
            return validate(data)
        except ValidationError as error:
            problem = cls._first_problem(error)
        except TooLarge:
            raise
        except SpecError as error:
            problem = str(error)
        # A constructor validates inside this validator, so the subject may be there already.
        subject = cls._subject(data)
        raise SpecError(problem if problem.startswith(subject) else subject + problem)

    @classmethod
    def _subject(cls, data: Any) -> str:
        name = data.get("name") if isinstance(data, Mapping) else None
        return f"{cls.__name__} '{name}': " if isinstance(name, str) else f"{cls.__name__}: "

    @classmethod
    def _check_keys(cls, data: Any) -> None:
        if not isinstance(data, Mapping):
            raise SpecError(f"expected a mapping of its fields, got {brief(data)}.")
        fields = cls.__pydantic_fields__
        for key, value in data.items():
            if key not in fields:
                raise SpecError(f"unknown field '{key}'. {suggestion(key, fields)}")
            if value is REQUIRED:
                raise SpecError(f"'{key}' is required. Give it a value.")

    @classmethod
    def _first_problem(cls, error: ValidationError) -> str:
        first = error.errors()[0]
        field, value = str(first["loc"][0]) if first["loc"] else "input", first["input"]
        if first["type"] == "missing":
            return f"'{field}' is required. Give it a value."
        rule = first["msg"].replace("Input should", "It should")
        hint = ""
        if first["type"] == "literal_error" and isinstance(value, str):
            hint = suggestion(value, _choices(cls.__pydantic_fields__[field].annotation))
        return f"'{field}' cannot be {brief(value)}. {rule}." + (f" {hint}" if hint.endswith("?") else "")

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

    else:  # these keep pydantic's signatures

        @classmethod
        def model_validate_json(cls, json_data, **options):
            """Rebuild from the text of `model_dump_json`."""
            try:
                return super().model_validate_json(json_data, **options)
            except ValidationError as error:
                raise SpecError(f"{cls.__name__}: {error.errors()[0]['msg']}. Mend the JSON text.") from None

        def __setattr__(self, name, value):
            raise SpecError(f"{type(self).__name__} is frozen, so '{name}' cannot change. Declare a new one.")

        def __delattr__(self, name):
            self.__setattr__(name, None)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some fields replaced, validated like any other instance."""
        if not update:
            return super().model_copy(deep=deep)
        fields = {name: getattr(self, name) for name in self.__pydantic_fields__}
        return self.model_validate(fields | dict(update))

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for name, field in self.__pydantic_fields__.items():
            if (value := getattr(self, name)) != field.default:
                yield name, value

    def __str__(self) -> str:
        return repr(self)


S = TypeVar("S", bound=Spec)


def parse_tagged(value: Any, tag: str, classes: Mapping[str, type[S]], what: str) -> S:
    """Return an instance of one of `classes` as it is, or build the one that a mapping's `tag` names."""
    if isinstance(value, tuple(classes.values())):
        return cast(S, value)
    if isinstance(value, type) and value in classes.values():
        raise SpecError(f"'{value.__name__}' is a class. Call it: {value.__name__}(...).")
    if not isinstance(value, Mapping):
        options = ", ".join(f"{cls.__name__}(...)" for cls in classes.values())
        raise SpecError(f"{brief(value)} is not a valid {what}. Use one of {options}.")
    if tag not in value:
        raise SpecError(f"the {what} {brief(value)} has no '{tag}'. {suggestion('', classes)}")
    if not isinstance(value[tag], str) or value[tag] not in classes:
        raise SpecError(f"unknown {what} {tag} '{value[tag]}'. {suggestion(value[tag], classes)}")
    return classes[value[tag]].model_validate(dict(value))


def brief(value: object) -> str:
    """A repr short enough for a message."""
    return reprlib.repr(value)


def _choices(annotation: Any) -> list[str]:
    """The strings of a Literal, however it is wrapped."""
    if isinstance(annotation, str):
        return [annotation]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]
