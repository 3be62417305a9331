"""Errors that a user can act on.

Every package raises these; commands print them without a traceback.
"""

import importlib
from types import ModuleType

OUT_OF_MEMORY = (
    "Out of memory. Close other programs, or lower --threads, --batch or --chunk-seconds."
)


class AresGWError(Exception):
    """A failure whose message gives the cause and the fix."""

    exit_status = 1


class InputError(AresGWError):
    """Bad input or usage."""

    exit_status = 2


def install_line(extra: str) -> str:
    """How to get an extra."""
    return f"Install the '{extra}' extra: pip install \".[{extra}]\" in the AResGW folder."


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{module} cannot be imported ({error}). {install_line(extra)}") from error


def without_lalsuite(error: object) -> str:
    """What to say where lalsuite is needed and cannot be imported."""
    return (
        f"That needs lalsuite, which cannot be imported ({error}). Install it with pip install "
        "lalsuite; on Windows, where it has no release, use WSL."
    )
