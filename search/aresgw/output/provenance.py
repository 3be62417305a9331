"""The record of what determined a result."""

import os
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from aresgw import demo
from aresgw.settings import Hints, Settings
from aresgw.strain.source import Source
from aresgw_engines.errors import InputError
from aresgw_engines.files import file_stamp
from aresgw_engines.model_file import Model, load_model


def record(model: Model, settings: Settings, hints: Hints, sources: list[Source]) -> dict[str, Any]:
    """Plain values that JSON can hold."""
    inputs = sorted(
        map(file_stamp, {source.path for source in sources}), key=lambda one: one["path"]
    )
    detectors = {os.path.abspath(path): name for path, name in hints.detectors.items()}
    return {
        "software_version": version("aresgw"),
        "model": os.path.abspath(model.name),
        "model_sha256": model.sha256,
        "model_info": asdict(replace(model.info, reference=None)),
        "settings": asdict(settings),
        "hints": asdict(hints) | {"detectors": detectors},
        "inputs": inputs,
        "simulated": [one["path"] for one in inputs] == [str(demo.STRAIN)],
    }


def recall(facts: dict[str, Any]) -> tuple[list[str], Model, Settings, Hints]:
    """A record's inputs, model, settings and hints, if its files are still as they were."""
    try:
        # The result holds any background that it took, and the slides that a length came to.
        settings = Settings(**facts["settings"] | {"background": None, "background_time": None})
        hints = Hints(**facts["hints"])
        for one in facts["inputs"]:
            if file_stamp(one["path"]).get("bytes", -1) != one.get("bytes"):
                raise InputError(
                    f"{one['path']}: missing or changed. Open the strain files to search them "
                    "again."
                )
        model = load_model()
        if (
            model.sha256 != facts["model_sha256"]
            and (model := load_model(facts["model"])).sha256 != facts["model_sha256"]
        ):
            raise InputError(
                f"{facts['model']}: the model has changed. Open the strain files to search them "
                "again."
            )
        return [one["path"] for one in facts["inputs"]], model, settings, hints
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "The result does not record its inputs. Open the strain files instead."
        ) from error
