"""Training recipes: TOML files checked against the dataclasses here."""

import difflib
import math
import tomllib
import typing
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from aresgw_engines.errors import InputError
from aresgw_training.model.search_model import ModelSpec

BUILT_IN = Path(__file__).parent / "recipes"

# Annotations give the closed range that a value must lie in.
Share = Annotated[float, 0, 1]
Amount = Annotated[float, 0, 1e9]
Count = Annotated[int, 1, 10**9]
Schedule = tuple[tuple[Share, Amount], ...]
"""Pairs of training progress (0 to 1) and value, joined by straight lines."""


def value_at(schedule: Schedule, progress: float) -> float:
    """A schedule's value; it is constant before its first point and after its last."""
    return float(
        np.interp(progress, [point for point, _ in schedule], [value for _, value in schedule])
    )


@dataclass(frozen=True)
class OptimizerSettings:
    """The `[optimizer]` table."""

    kind: Literal["adam", "muon"] = "adam"
    learning_rate: Amount = 4.5e-3
    muon_learning_rate: Amount = 0.01
    weight_decay: Amount = 0.0
    schedule: Schedule = ((0.0, 1.0),)
    dain_factors: tuple[Amount, Amount, Amount] = (1.0, 1.0, 1.0)
    gradient_clip: Amount = 100.0
    average_steps: Count = 1
    freeze_batch_norm: Share = 1.0


@dataclass(frozen=True)
class NoiseSettings:
    """The `[noise]` table."""

    spectra: str = ""
    vary_spectra: bool = False
    real: tuple[str, ...] = ()
    real_share: Share = 1.0
    replace_l1: Share = 0.4


@dataclass(frozen=True)
class StreamSettings:
    """The `[stream]` table."""

    strips: Annotated[int, 1, 1024] = 1
    strip_seconds: Annotated[int, 6, 256] = 32
    signal_rate: Annotated[float, 0.01, 2] = 1.0
    snr_floor: Schedule = ((0.0, 8.0),)
    loud_share: Share = 0.02
    mass_power: Annotated[float, -5, 5] = 1.0
    heavy_share: Share = 0.05
    drift: Annotated[float, 0, 0.2] = 0.04
    decoy_rate: Schedule = ((0.0, 0.1),)
    lone_signal_share: Share = 0.25
    label_weight: Amount = 1.0
    noise_weight: Amount = 1.0
    decoy_weight: Amount = 4.0
    timing_weight: Amount = 0.2
    guide_templates: Annotated[int, 0, 1024] = 0
    guide_weight: Schedule = ((0.0, 1.0),)
    ranking_weight: Amount = 0.0
    light_share: Annotated[float, 0, 0.5] = 0.0
    guide_floor: Share = 0.0

    def __post_init__(self) -> None:
        if self.guide_templates % 8:
            raise ValueError("guide_templates must be a multiple of 8")


@dataclass(frozen=True)
class WindowedSettings:
    """The `[windowed]` table. Each curriculum stage is (epochs, lowest SNR, highest SNR)."""

    batch: Annotated[int, 2, 100_000] = 400
    epochs: Count = 14
    curriculum: tuple[tuple[Count, Amount, Amount], ...] = ()


@dataclass(frozen=True)
class ValidationSettings:
    """The `[validation]` table."""

    every: Count = 1000
    noise_seconds: Count = 4000
    signals: Count = 1000
    false_alarms: Count = 10
    decoy_rate: Share = 0.0


@dataclass(frozen=True)
class Recipe:
    """Everything that determines a training run."""

    seed: Annotated[int, 0, 2**32] = 1
    steps: Count = 1000
    waveforms: Annotated[int, 1, 500_000] = 10_000
    initial_weights: str = ""
    model: ModelSpec = field(default_factory=ModelSpec)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    noise: NoiseSettings = field(default_factory=NoiseSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    windowed: WindowedSettings = field(default_factory=WindowedSettings)
    validation: ValidationSettings = field(default_factory=ValidationSettings)


def load_recipe(name: str, overrides: tuple[str, ...] = ()) -> Recipe:
    """Read a built-in recipe or a TOML file, then apply `key=value` overrides. A file may name a built-in `base`."""
    table, chain = _read(name), [name]
    while "base" in table:
        base = str(table.pop("base"))
        if base in chain:
            raise InputError(
                f"recipe {name}: its base leads back to {base}. Name a built-in recipe as the base."
            )
        chain.append(base)
        table = _merge(_read(base), table)
    for override in overrides:
        key, _, value = override.partition("=")
        try:
            change = tomllib.loads(override)
        except tomllib.TOMLDecodeError:
            change = _parse(f"{key}='{value}'", f"--set {override}")
        table = _merge(table, change)
    try:
        recipe: Recipe = _convert(table, Recipe, "")
    except ValueError as error:
        raise InputError(f"recipe {name}: {error}.") from error
    return recipe


def _read(name: str) -> dict[str, Any]:
    built_in = {path.stem: path for path in BUILT_IN.glob("*.toml")}
    path = built_in.get(name, Path(name))
    if not path.is_file():
        raise InputError(
            f"{name}: no such recipe. Give a TOML file, or one of: {', '.join(sorted(built_in))}."
        )
    if path.stat().st_size > 1_000_000:
        raise InputError(f"{name}: larger than the 1 MB limit for a recipe. Give a TOML file.")
    return _parse(path.read_text("utf-8-sig", errors="replace"), name)


def _parse(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{origin}: not valid TOML ({error}). Write each setting as key = value."
        ) from error


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _convert(value: Any, kind: Any, key: str) -> Any:
    """Check a TOML value against an annotation, and build it."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if is_dataclass(kind):
        return _convert_table(value, kind, key)
    if origin is Annotated:
        number = _convert(value, arguments[0], key)
        if not arguments[1] <= number <= arguments[2]:
            raise ValueError(
                f"{key} is {value}, but must lie between {arguments[1]} and {arguments[2]:g}"
            )
        return number
    if origin is Literal:
        if value not in arguments:
            raise ValueError(
                f"{key} is {value!r}, but must be one of {', '.join(map(repr, arguments))}"
            )
        return arguments[arguments.index(value)]
    if origin is tuple:
        if not isinstance(value, list):
            raise ValueError(f"{key} is {value!r}, but must be a list in square brackets")
        kinds = [arguments[0]] * len(value) if arguments[-1] is Ellipsis else arguments
        if len(kinds) != len(value):
            raise ValueError(f"{key} has {len(value)} entries where {len(kinds)} are needed")
        items = tuple(
            _convert(item, item_kind, key) for item, item_kind in zip(value, kinds, strict=True)
        )
        if kind == Schedule and (
            not items or items != tuple(sorted(items, key=lambda pair: pair[0]))
        ):
            raise ValueError(f"{key} must list [progress, value] pairs in rising order of progress")
        return items
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if type(value) is not kind or kind is float:
        wanted = {
            int: "a whole number",
            float: "a finite number",
            bool: "true or false",
            str: "text",
        }[kind]
        raise ValueError(f"{key} is {value!r}, but must be {wanted}")
    return value


def _convert_table(table: Any, kind: Any, key: str) -> Any:
    if not isinstance(table, dict):
        raise ValueError(f"{key} must be a table, written [{key}]")
    prefix, names = f"{key}." if key else "", [item.name for item in fields(kind)]
    for name in table:
        if name not in names:
            close = difflib.get_close_matches(name, names, 1)
            hint = (
                f"did you mean '{prefix}{close[0]}'"
                if close
                else f"the keys are {', '.join(names)}"
            )
            raise ValueError(f"unknown key '{prefix}{name}'; {hint}")
    kinds = typing.get_type_hints(kind, include_extras=True)
    return kind(
        **{name: _convert(value, kinds[name], prefix + name) for name, value in table.items()}
    )
