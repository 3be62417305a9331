"""The search behind aresgw-run. It is apart from the flags, so that --help loads no NumPy."""

import sys
from argparse import Namespace
from pathlib import Path

from aresgw import demo
from aresgw.candidates.result import SearchResult
from aresgw.commands.progress import ProgressBar
from aresgw.execution.journal import Journal
from aresgw.gps import parse_time
from aresgw.output import text, writers
from aresgw.pipeline import Search
from aresgw.settings import Hints, Settings
from aresgw.strain.vetoes import read_vetoes
from aresgw_engines.commands import check_outputs
from aresgw_engines.errors import AresGWError, InputError
from aresgw_engines.model_file import load_model
from aresgw_engines.selection import describe_engines


def list_engines(arguments: Namespace) -> int:
    """Print each engine's state."""
    for name, state in describe_engines(load_model(arguments.model)).items():
        print(f"{name:12} {state}")
    return 0


def _settings(arguments: Namespace) -> tuple[Settings, Hints]:
    start, end, gps_start = (
        None if t is None else parse_time(t)
        for t in (arguments.start, arguments.end, arguments.gps_start)
    )
    if set(arguments.h1) & set(arguments.l1):
        raise InputError(
            f"{arguments.h1[0]}: given as both --h1 and --l1. Give each detector's own file."
        )
    settings = Settings(
        threshold=arguments.threshold,
        cluster_window=arguments.cluster_window,
        highpass=arguments.highpass,
        save_series=arguments.save_series,
        time_slides=arguments.time_slides,
        start=start,
        end=end,
        quality=tuple(
            flag for flag in arguments.quality.upper().replace(",", " ").split() if flag != "NONE"
        ),
        vetoes=tuple(times for path in arguments.veto for times in read_vetoes(path)),
        chunk_seconds=arguments.chunk_seconds,
        batch=arguments.batch,
    )
    detectors = dict.fromkeys(arguments.h1, "H1") | dict.fromkeys(arguments.l1, "L1")
    return settings, Hints(arguments.sample_rate, gps_start, tuple(arguments.channel), detectors)


def _inputs(arguments: Namespace, settings: Settings, progress: ProgressBar) -> list[Path]:
    files = bool(arguments.inputs or arguments.h1 or arguments.l1)
    if files + arguments.demo + bool(arguments.event) > 1:
        raise InputError("Give only one of INPUT files, --demo and --event.")
    if files or arguments.demo:
        return [demo.STRAIN] if arguments.demo else arguments.inputs
    if not arguments.event and (settings.start is None or settings.end is None):
        raise InputError(
            "Nothing to search. Give H1 and L1 files, --event NAME, both --start and --end, or "
            "--demo."
        )
    from aresgw.strain import open_data

    if arguments.event:
        return open_data.fetch_event(arguments.event, progress.downloading)
    assert settings.start is not None and settings.end is not None
    return open_data.fetch_range(settings.start, settings.end, progress.downloading)


def _take_benchmark_output(arguments: Namespace) -> None:
    """In the benchmark's form, `aresgw-run IN OUT`, the second name is a new result file."""
    if arguments.output or len(arguments.inputs) != 2 or not Path(arguments.inputs[0]).is_file():
        return
    second = Path(arguments.inputs[1])
    if writers.is_result_file(second) or not (
        second.exists() or any(mark in str(second) for mark in "*?[")
    ):
        arguments.output = second
        arguments.inputs.pop()


def _journal(arguments: Namespace) -> Journal | None:
    """Check the outputs, and return where finished chunks are kept."""
    output = arguments.output
    if arguments.resume and not output:
        raise InputError("--resume needs the -o FILE of the run to continue.")
    writers.check_extensions(output, arguments.plot, arguments.report, arguments.save_series)
    journal = Journal(output.with_name(output.name + ".partial")) if output else None
    interrupted = journal is not None and journal.exists
    if interrupted and not (arguments.resume or arguments.force):
        raise InputError(
            f"{output}: an earlier run did not finish. Pass --resume to continue, or --force to "
            "restart."
        )
    named = [
        *arguments.inputs,
        *arguments.h1,
        *arguments.l1,
        *arguments.veto,
        *filter(None, [arguments.model]),
    ]
    check_outputs([output, arguments.plot, arguments.report], named, arguments.force or interrupted)
    return journal


def _write_pictures(arguments: Namespace, result: SearchResult, search: Search) -> None:
    if arguments.plot:
        from aresgw.output.figures import save_overview

        save_overview(arguments.plot, result, search)
    if arguments.report:
        from aresgw.output.report import save_report

        save_report(arguments.report, result, search)


def run(arguments: Namespace) -> int:
    """Search, save and print; the exit status is 1 if some input could not be scored."""
    if arguments.workers and arguments.scheduler:
        raise InputError("Give either --workers or --scheduler.")
    words = list(arguments.inputs)
    _take_benchmark_output(arguments)
    settings, hints = _settings(arguments)
    journal = _journal(arguments)
    model = load_model(arguments.model)
    progress = ProgressBar()
    try:
        inputs = _inputs(arguments, settings, progress)
        search = Search(
            inputs,
            model,
            settings,
            hints,
            arguments.engine,
            arguments.precision,
            arguments.threads,
            progress,
        )
    except InputError as error:
        if words != arguments.inputs and not arguments.output.exists():
            raise InputError(
                f"{error} ({words[1]} does not exist, so it was taken as the output.)"
            ) from error
        raise
    finally:
        progress.close()
    check_outputs(
        [arguments.output], [source.path for source in search.inventory.sources], force=True
    )
    if journal and not arguments.resume:
        journal.discard()
    if arguments.demo:
        print(demo.DESCRIPTION)
    with search:
        try:
            result = search.run(
                journal if len(search.plan.chunks) > 1 else None,
                arguments.workers,
                arguments.scheduler,
            )
            if arguments.output:
                writers.save_result(result, arguments.output, overwrite=True)
        except (KeyboardInterrupt, AresGWError) as stop:
            if journal and journal.exists and not isinstance(stop, InputError):
                raise type(stop)(
                    f"{stop} Finished chunks are kept: repeat the command with --resume.".strip()
                ) from stop
            raise
        finally:
            progress.close()
        if journal and not result.problems:
            journal.discard()
        _write_pictures(arguments, result, search)
    for note in text.shortened(result.notes):
        print(f"Note: {note}", file=sys.stderr)
    print(text.summary(result))
    for path in filter(None, (arguments.output, arguments.plot, arguments.report)):
        print(f"Wrote {path}")
    for problem in result.problems:
        print(f"aresgw-run: incomplete: {problem}", file=sys.stderr)
    return 1 if result.problems else 0
