"""The window's commands: their menus, their keys, and when each can be used."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu

from aresgw.candidates.marks import VERDICTS
from aresgw_app.views import dialogs, help, theme

if TYPE_CHECKING:
    from aresgw_app.window import MainWindow

_KEYS = QKeySequence.StandardKey


class Menus:
    """Builds the menu bar of `window`. `commands` has each action by a short name."""

    def __init__(self, window: "MainWindow") -> None:
        self._window = window
        self.commands: dict[str, QAction] = {}
        bar = window.menuBar()
        self.recent = self._file_menu(bar.addMenu("&File"))
        self._search_menu(bar.addMenu("&Search"))
        self._mark_menu(bar.addMenu("&Mark"))
        self._view_menu(bar.addMenu("&View"))
        self._help_menu(bar.addMenu("&Help"))

    def _add(
        self,
        menu: QMenu,
        name: str,
        label: str,
        run: Callable[[], object],
        keys: QKeySequence.StandardKey | str = "",
    ) -> QAction:
        action = self.commands[name] = menu.addAction(label)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(lambda: dialogs.guarded(self._window, run))
        return action

    def _file_menu(self, menu: QMenu) -> QMenu:
        window = self._window
        opener = window.opener
        saver = window.saver
        focus = window.focus
        add = partial(self._add, menu)
        add("open", "&Open…", opener.choose_files, _KEYS.Open)
        add("folder", "Open &folder…", opener.choose_folder)
        add("fetch", "Open from &GWOSC…", opener.fetch, "Ctrl+G")
        add("demo", "Open the &demo", opener.open_demo)
        recent = menu.addMenu("Open &recent")
        recent.aboutToShow.connect(partial(opener.list_recent, recent))
        menu.addSeparator()
        add("save", "&Save result…", saver.choose_result, "Ctrl+S")
        add("table", "Export &table…", saver.choose_table, "Ctrl+E")
        add("report", "Export re&port…", saver.choose_report, "Ctrl+R")
        add("event", "Export this &event's files…", lambda: saver.choose_event(focus.detection))
        add("view", "Export &view…", partial(saver.choose_picture, window.panes), "Ctrl+Shift+E")
        add("figure", "Export &close-up…", partial(saver.choose_picture, window.details.close_up))
        add("sound", "Export close-up as so&und…", lambda: saver.choose_sound(focus.time or 0))
        menu.addSeparator()
        add("quit", "&Quit", window.close, "Ctrl+Q")
        return recent

    def _search_menu(self, menu: QMenu) -> None:
        window = self._window
        add = partial(self._add, menu)
        add("again", "Search &again", window.opener.search_again, "F5")
        add("slides", "Estimate &significance…", window.estimate_significance, "Ctrl+T")
        add("cancel", "&Cancel", window.session.cancel, "Esc")

    def _mark_menu(self, menu: QMenu) -> None:
        vetting = self._window.vetting
        for verdict in VERDICTS:
            toggle = partial(vetting.toggle, verdict)
            self._add(menu, verdict, f"Mark as &{verdict}", toggle, verdict[0].upper())
        self._add(menu, "comment", "&Comment", vetting.comment.setFocus, "C")

    def _view_menu(self, menu: QMenu) -> None:
        window = self._window
        add = partial(self._add, menu)
        add("go", "&Go to a time or event", window.controls.start_typing, "Ctrl+L")
        add("next", "&Next detection", partial(window.table.step, 1), "Down")
        add("previous", "&Previous detection", partial(window.table.step, -1), "Up")
        menu.addSeparator()
        add("in", "Zoom &in", partial(window.timeline.zoom, 2), _KEYS.ZoomIn)
        add("out", "Zoom &out", partial(window.timeline.zoom, 0.5), _KEYS.ZoomOut)
        add("taller", "Amplitude &up", partial(window.amplify, 2), "]")
        add("flatter", "Amplitude &down", partial(window.amplify, 0.5), "[")
        add("all", "Show &all", window.show_all, "Ctrl+0")
        menu.addSeparator()
        add("large", "&Large close-up", window.toggle_large, "L").setCheckable(True)
        play = add("play", "Pla&y", lambda: window.player.play(window.focus.time or 0), "P")
        play.setIconText("► Play")
        play.setToolTip("Play 3 s at the true pitch, and then 400 Hz higher")
        themes = menu.addMenu("&Theme")
        group = QActionGroup(window)
        for name in theme.THEMES:
            action = self._add(themes, name, name, partial(window.set_theme, name))
            group.addAction(action).setCheckable(True)

    def _help_menu(self, menu: QMenu) -> None:
        window = self._window
        add = partial(self._add, menu)
        add("keys", "&Keys and mouse", partial(help.show_keys, window, self.commands.values()))
        add("meanings", "What the &numbers mean", partial(help.show_meanings, window), "F1")
        add("about", "&About", partial(help.show_about, window))

    def enable(self) -> None:
        """Those that can be used now."""
        window = self._window
        session = window.session
        is_done = session.is_searched and not session.busy
        has_detection = is_done and window.focus.detection is not None
        for names, enabled in (
            ("view go in out taller flatter all next previous large", session.result is not None),
            ("save table", is_done),
            ("again slides report", is_done and session.strain.search is not None),
            ("event", has_detection and session.strain.search is not None),
            (f"comment {' '.join(VERDICTS)}", has_detection),
            ("figure sound play", window.details.close_up.shown is not None),
            ("cancel", session.busy),
        ):
            for name in names.split():
                self.commands[name].setEnabled(enabled)
