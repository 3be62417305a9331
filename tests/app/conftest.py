import pytest

pytest.importorskip(
    "PySide6.QtWidgets",
    reason="Qt needs the system libraries in docs/application.md",
    exc_type=ImportError,
)

from driving import PATIENCE
from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QApplication

from aresgw_app.window import MainWindow


@pytest.fixture
def settings(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "settings.ini"
    settings = QSettings(str(path), QSettings.Format.IniFormat)
    settings.setValue("engine", "onnxruntime")
    return settings


@pytest.fixture
def window(qtbot, settings):
    window = MainWindow(settings)
    # A hidden window closes without asking about unsaved work.
    qtbot.addWidget(window, before_close_func=MainWindow.hide)
    window.resize(1366, 768)
    window.show()
    return window


@pytest.fixture
def settle(qtbot, window):
    def wait():
        session = window.session
        qtbot.waitUntil(lambda: not session.busy and session.jobs.idle, timeout=PATIENCE)
        qtbot.wait(100)
        qtbot.waitUntil(lambda: not session.busy and session.jobs.idle, timeout=PATIENCE)
        qtbot.wait(10)

    return wait


@pytest.fixture
def opened(window, pair, settle):
    window.open_paths(list(map(str, pair)))
    settle()
    return window


@pytest.fixture
def answer(qtbot):
    """Deal with the next modal dialogs, each by one of the given functions."""
    timer = QTimer(interval=20)
    queue = []

    def check():
        if queue and (dialog := QApplication.activeModalWidget()):
            queue.pop(0)(dialog)

    timer.timeout.connect(check)
    timer.start()
    yield lambda *actions: queue.extend(actions)
    timer.stop()
    assert not queue
