import pytest

pytest.importorskip(
    "PySide6.QtWidgets",
    reason="Qt needs the system libraries in docs/application.md",
    exc_type=ImportError,
)
