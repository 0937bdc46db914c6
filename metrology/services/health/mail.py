"""Sending the daily report by SMTP."""

import re
import smtplib
import ssl
from collections.abc import Sequence
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from metrology.core.errors import InputError, StorageError
from metrology.services.database import Database
from metrology.services.health.documents import report_file, report_text
from metrology.services.health.report import DailyReport
from metrology.services.health.settings import HealthSettings, load_health_settings

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_TIMEOUT_S = 60
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


def mail_report(database: Database, report: DailyReport, recipients: Sequence[str]) -> None:
    """The text is the body. The page is attached, since mail programs drop embedded figures."""
    settings = load_health_settings()
    if not settings.smtp_host or not settings.smtp_sender:
        raise InputError("mail is not set up", "set METROLOGY_SMTP_HOST and METROLOGY_SMTP_SENDER")
    addresses = [address.strip() for given in recipients for address in given.split(",")]
    for address in (settings.smtp_sender, *addresses):
        if not _ADDRESS.fullmatch(address):
            raise InputError(f"{address!r} is not a mail address", "write it as name@example.org")
    message = EmailMessage()
    message["Subject"] = f"Health of {report.day}: {report.headline}"
    message["From"], message["To"] = settings.smtp_sender, ", ".join(addresses)
    message["Date"] = formatdate()
    message["Message-ID"] = make_msgid(domain=settings.smtp_sender.partition("@")[2])
    message.set_content(report_text(report))
    for format in ("html", "csv"):
        file = report_file(database, report, format)
        message.add_attachment(
            file.content, "text", format, filename=file.name, params={"charset": "utf-8"}
        )
    try:
        refused = _send(message, settings.smtp_host, settings)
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
