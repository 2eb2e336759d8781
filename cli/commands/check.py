"""The Nagios plug-in command, and the flags for alarms."""

from typing import TYPE_CHECKING, Any, NoReturn

import click

from ..options import config_flags, file_flags, flags, log_flags, prefix_flag, role_flags, tls_flag
from ..stack_runner import is_given, run_built_in

if TYPE_CHECKING:
    from ...components.alarms.nagios import CheckResult

MAX_RESPONSE_BYTES = 2**25  # a monitor's 10,000 states fit several times over
URL_SECONDS = 8.0  # NRPE times out at ten

rule_flags = flags(
    click.option(
        "--rule",
        "alarms__extra_rules",
        multiple=True,
        metavar="TEXT",
        help="An alarm rule, such as 'rtt_saved<0.2' or 'rtt>50ms by=site severity=critical'.",
    ),
    click.option(
        "--no-default-rules", "alarms__no_default_rules", is_flag=True, help="Leave out the built-in rules."
    ),
    prefix_flag,
)
webhook_flag = click.option(
    "--webhook", "notify__webhooks", multiple=True, metavar="URL", help="Post alarms here, as JSON."
)


class NagiosCommand(click.Command):
    """Every failure is UNKNOWN. The usual exit codes, 1 and 2, would be read as WARNING and CRITICAL."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        for parameter in self.params:
            parameter.required = False  # --url replaces the files

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            _exit_unknown(error)

    def invoke(self, ctx: click.Context) -> NoReturn:
        try:
            code = super().invoke(ctx)
        except Exception as error:
            _exit_unknown(error)
        ctx.exit(code)


@click.command(cls=NagiosCommand)
@file_flags
@log_flags
@click.option("--url", metavar="URL", help="Query the monitor at http://HOST:PORT instead.")
@click.option("--token-file", metavar="FILE", help="The token that this monitor requires.")
@rule_flags
@tls_flag
@role_flags
@config_flags
def check(url: str | None, token_file: str | None, **options: Any) -> int:
    """Evaluate alarm rules on captures, as a Nagios plug-in.

    Prints one line, and exits with 0 (OK), 1 (WARNING), 2 (CRITICAL) or 3 (UNKNOWN).
    """
    from ...components.alarms.nagios import Status

    if url is not None:
        if any(map(is_given, options.values())):
            raise click.UsageError(
                "--url goes with --token-file alone: a monitor has its own input and rules"
            )
        found = _query_monitor(url, token_file)
        click.echo(found.line())
        return found.code
    if token_file is not None or not options["files__paths"]:
        raise click.UsageError("give either FILE... or --url URL [--token-file FILE]")
    status = run_built_in("check", options)["status"]
    assert isinstance(status, Status)
    return status.code


def _query_monitor(text: str, token_file: str | None) -> "CheckResult":
    import msgspec

    from ...components.alarms.nagios import check_result
    from ...components.support.http_client import RequestFailed, Url
    from ...events import InputError
    from ...webui.server.access_control import read_token
    from ...webui.server.alarms_api import FORMAT_VERSION, PATH, AlarmStates

    url = Url(text if "://" in text else f"http://{text}", "--url")
    url.target = url.target.rstrip("/").removesuffix(PATH) + PATH
    if token_file is not None:
        url.headers["Authorization"] = f"Bearer {read_token(token_file)}"
    try:
        status, body = url.request(URL_SECONDS, max_bytes=MAX_RESPONSE_BYTES)
    except RequestFailed as error:
        raise InputError(f"cannot ask {url}: {error}") from None
    if status != 200:
        hints = {401: ". Give its token with --token-file.", 421: ". Start it with --host-name."}
        raise InputError(f"{url} answered {status}{hints.get(status, '')}")
    try:
        states = msgspec.json.decode(body, type=AlarmStates)
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise InputError(f"{url} did not respond as a cachetap monitor does") from None
    if states.version != FORMAT_VERSION:
        raise InputError(f"{url} responded in version {states.version}; this release reads {FORMAT_VERSION}")
    return check_result(states.alarms, states.values, states.troubles)


def _exit_unknown(error: Exception) -> NoReturn:
    from ...components.alarms.nagios import UNKNOWN, CheckResult
    from ...events import InputError

    if isinstance(error, click.UsageError):
        text = error.format_message()
    else:
        text = str(error) if isinstance(error, InputError) else f"cachetap failed: {error!r}"
    click.echo(CheckResult(UNKNOWN, text.replace("\n  ", " ")).line())
    raise click.exceptions.Exit(UNKNOWN)
