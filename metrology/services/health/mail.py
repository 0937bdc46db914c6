"""Sending the daily report, and news of a failed run, by SMTP."""

import re
import smtplib
import socket
import ssl
from collections.abc import Callable, Sequence
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from metrology.core.errors import InputError, MetrologyError, StorageError
from metrology.services.access.audience import INSIDER
from metrology.services.database import Database
from metrology.services.health.documents import report_file, report_text
from metrology.services.health.report import DailyReport
from metrology.services.health.running import RunResult
from metrology.services.health.settings import HealthSettings, load_health_settings

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_TIMEOUT_S = 60
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


def mail_report(database: Database, report: DailyReport, recipients: Sequence[str]) -> None:
    """The text is the body. The page is attached, since mail programs drop embedded figures."""
    message = _message(recipients, f"Health of {report.day}: {report.headline}")
    message.set_content(report_text(report))
    for format in ("html", "csv"):
        file = report_file(database, report, format, audience=INSIDER)
        message.add_attachment(
            file.content, "text", format, filename=file.name, params={"charset": "utf-8"}
        )
    _deliver(message)


def _mail_failure(recipients: Sequence[str], author: str, problems: Sequence[str]) -> None:
    """Tell that a run failed, or left some stations undone."""
    message = _message(recipients, "The health run failed")
    opening = f"The run that {author} started on {socket.gethostname()} did not finish its work."
    closing = "Earlier results are kept. Mend the cause, then use `metrology health run --resume`."
    message.set_content("\n".join([opening, "", *problems, "", closing]))
    _deliver(message)


def _message(recipients: Sequence[str], subject: str) -> EmailMessage:
    settings = load_health_settings()
    if not settings.smtp_host or not settings.smtp_sender:
        raise InputError("mail is not set up", "set METROLOGY_SMTP_HOST and METROLOGY_SMTP_SENDER")
    addresses = [address.strip() for given in recipients for address in given.split(",")]
    for address in (settings.smtp_sender, *addresses):
        if not _ADDRESS.fullmatch(address):
            raise InputError(f"{address!r} is not a mail address", "write it as name@example.org")
    message = EmailMessage()
    message["Subject"] = subject
    message["From"], message["To"] = settings.smtp_sender, ", ".join(addresses)
    message["Date"] = formatdate()
    message["Message-ID"] = make_msgid(domain=settings.smtp_sender.partition("@")[2])
    return message


def _deliver(message: EmailMessage) -> None:
    settings = load_health_settings()
    try:
        refused = _send(message, str(settings.smtp_host), settings)
    except (OSError, UnicodeError) as error:
        raise StorageError(
            f"the mail server {settings.smtp_host} did not take the report ({error})",
            "check the METROLOGY_SMTP_* settings",
        ) from None
    if refused:
        raise InputError(
            f"the report went to all but {', '.join(refused)}", "check those addresses"
        )


def _send(message: EmailMessage, host: str, settings: HealthSettings) -> list[str]:
    """The addresses that the server refused."""
    port, context = (
        settings.smtp_port or _PORTS[settings.smtp_security],
        ssl.create_default_context(),
    )
    with (
        smtplib.SMTP_SSL(host, port, timeout=_TIMEOUT_S, context=context)
        if settings.smtp_security == "tls"
        else smtplib.SMTP(host, port, timeout=_TIMEOUT_S)
    ) as server:
        if settings.smtp_security == "starttls":
            server.starttls(context=context)
        if settings.smtp_user:
            server.login(settings.smtp_user, settings.smtp_password.get_secret_value())
        return list(server.send_message(message))


def run_and_mail_failure(
    run: Callable[[], RunResult], recipients: Sequence[str], author: str
) -> RunResult:
    """Call `run`, and mail whatever stopped it or the stations that it could not read."""
    try:
        result = run()
    except Exception as error:
        told = str(error) if isinstance(error, MetrologyError) else repr(error)
        try:
            _mail_failure(recipients, author, [told])
        except MetrologyError as unsent:
            raise StorageError(
                f"{told}; that could not be mailed: {unsent.message}", unsent.remedy
            ) from error
        raise
    if lost := [f"{f.channel} {f.message}" for f in result.findings if f.code == "not_fetched"]:
        _mail_failure(recipients, author, lost)
    return result
