"""The search behind aresgw-run. It is apart from the flags, so that --help loads no NumPy."""

import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from aresgw import demo
from aresgw.candidates.result import SearchResult
from aresgw.commands import run_options
from aresgw.commands.closing import report_outcome
from aresgw.commands.progress import ProgressBar
from aresgw.durations import span_of_time
from aresgw.execution.journal import Journal
from aresgw.output import event_files, text, writers
from aresgw.pipeline import Search
from aresgw.scan.slide_planning import estimate_seconds
from aresgw.strain.formats.file_lists import JOURNAL_SUFFIX
from aresgw_engines.commands import check_outputs
from aresgw_engines.errors import OUT_OF_MEMORY, AresGWError, InputError
from aresgw_engines.files import check_output
from aresgw_engines.model_file import load_model
from aresgw_engines.selection import describe_engines


def list_engines(arguments: Namespace) -> int:
    """Print each engine's state."""
    for name, state in describe_engines(load_model(arguments.model)).items():
        print(f"{name:12} {state}")
    return 0


def update_catalogue(arguments: Namespace) -> int:
    """Fetch GWOSC's list of confident events."""
    from aresgw.candidates import catalogue_update

    if arguments.inputs or arguments.event or arguments.demo:
        raise InputError("--update-catalogue searches nothing. Run it alone, and then search.")
    print(f"The catalogue now names {catalogue_update.update()} events.")
    return 0


def _outputs(arguments: Namespace) -> list[Path]:
    return [path for path in (arguments.output, arguments.plot, arguments.report) if path]


def _check_outputs(arguments: Namespace) -> Journal | None:
    """Refuse outputs that would cost the user a file; return where finished chunks are kept."""
    output = arguments.output
    run_options.check_resume(arguments)
    writers.check_extensions(output, arguments.plot, arguments.report, arguments.save_series)
    journal = Journal(output.with_name(output.name + JOURNAL_SUFFIX)) if output else None
    if journal and journal.exists and not (arguments.resume or arguments.force):
        raise InputError(
            f"{output}: an earlier run did not finish. "
            "Pass --resume to continue, or --force to restart."
        )
    named = [*arguments.inputs, *arguments.h1, *arguments.l1, *arguments.veto, *arguments.segments]
    named += filter(None, [arguments.model, arguments.background])
    check_outputs(_outputs(arguments), named, force=True)
    if arguments.events:
        if arguments.network_only:
            raise InputError("--events needs the matched filter. Leave out --network-only.")
        is_resumed = bool(journal and journal.exists and arguments.resume)
        event_files.check_folder(arguments.events, arguments.force or is_resumed)
    for path in _outputs(arguments):
        is_own = bool(journal and arguments.resume and journal.may_replace(path))
        check_output(path, arguments.force or is_own)
    return journal


def _prepare(arguments: Namespace, progress: ProgressBar) -> tuple[Search, Journal | None]:
    """Check the flags, open the inputs and plan the search. Nothing is written yet."""
    if arguments.workers and arguments.scheduler:
        raise InputError("Give either --workers or --scheduler.")
    output_was_an_input = run_options.take_benchmark_output(arguments)
    vetoes = run_options.veto_files(arguments)
    settings = run_options.make_settings(arguments, vetoes)
    hints = run_options.make_hints(arguments)
    journal = _check_outputs(arguments)
    model = load_model(arguments.model)
    engine = (arguments.engine, arguments.precision, arguments.threads)
    try:
        inputs = run_options.find_inputs(arguments, settings, progress)
        search = Search(inputs, model, settings, hints, *engine, progress)
    except InputError as error:
        if output_was_an_input and not arguments.output.exists():
            raise InputError(
                f"{error} ({arguments.output} does not exist, so it was taken as the output.)"
            ) from error
        raise
    writers.protect_inputs(_outputs(arguments), search.inventory.files)
    search.plan.notes.extend(run_options.veto_notes(vetoes, search.plan.covered))
    return search, journal


def _write(arguments: Namespace, result: SearchResult, search: Search) -> None:
    if arguments.output:
        writers.save_result(result, arguments.output, overwrite=True)
    if arguments.plot:
        from aresgw.output.figures import save_overview

        save_overview(arguments.plot, result, search)
    if arguments.report:
        from aresgw.output.report import save_report

        save_report(arguments.report, result, search)
    if arguments.events:
        for note in event_files.save_events(arguments.events, result, search):
            print(f"Note: {note}", file=sys.stderr)


def _announce_slides(arguments: Namespace, search: Search) -> None:
    """Say what a deep background will cost, before it starts."""
    settings = search.settings
    if settings.background_time:
        seconds = estimate_seconds(search.plan, search.engine, settings)
        where = "without workers" if arguments.workers or arguments.scheduler else "here"
        print(
            f"{span_of_time(settings.background_time)} of background takes {settings.time_slides} "
            f"time slides, and about {span_of_time(seconds, 2)} {where}.",
            file=sys.stderr,
            flush=True,
        )


def _search_and_write(
    arguments: Namespace, search: Search, journal: Journal | None
) -> SearchResult:
    """The journal outlives anything but a complete result."""
    if journal and not arguments.resume:
        journal.discard()

    try:
        if journal:
            journal.allow_replacing(_outputs(arguments))
        result = search.run(journal, arguments.workers, arguments.scheduler)
        try:
            _write(arguments, result, search)
        finally:
            if journal and (result.problems or sys.exception()):
                journal.allow_replacing(_outputs(arguments))
    except (KeyboardInterrupt, AresGWError, MemoryError) as stop:
        if journal and not journal.has_chunks:
            journal.discard()
        if not (journal and journal.has_chunks) or isinstance(stop, InputError):
            raise
        advice = "Finished chunks are kept: repeat the command with --resume."
        if isinstance(stop, MemoryError):
            raise AresGWError(f"{OUT_OF_MEMORY} {advice}") from stop
        raise type(stop)(f"{stop} {advice}".strip()) from stop
    if journal and not result.problems:
        journal.discard()
    return result


def run(arguments: Namespace) -> int:
    """Search, save and print; the exit status is 1 if some input could not be scored."""
    with closing(ProgressBar()) as progress:
        search, journal = _prepare(arguments, progress)
        if arguments.demo:
            print(demo.DESCRIPTION)
        with search:
            _announce_slides(arguments, search)
            result = _search_and_write(arguments, search, journal)
    for note in text.shortened(result.notes):
        print(f"Note: {note}", file=sys.stderr)
    print(text.summary(result))
    return report_outcome(result, filter(None, [*_outputs(arguments), arguments.events]))
