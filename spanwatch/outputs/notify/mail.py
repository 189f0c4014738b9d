"""Send a notification as plain-text e-mail."""

import contextlib
import hashlib
import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate

from spanwatch.core.errors import SpanwatchError
from spanwatch.core.notification import Notification
from spanwatch.core.site.notify import Smtp
from spanwatch.outputs.notify.forms import footer

TIMEOUT_S = 10.0
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def send(smtp: Smtp | None, address: str, notification: Notification) -> None:
    if smtp is None:
        raise SpanwatchError("email needs an [smtp] section in the site file")
    password = smtp.password.reveal() if smtp.password else ""
    server = f"the mail server {smtp.host}"
    try:
        with contextlib.closing(_connect(smtp)) as connection:
            if smtp.security == "starttls":
                connection.starttls(context=ssl.create_default_context(cafile=smtp.ca_file))
            if smtp.username is not None:
                connection.login(smtp.username, password)
            connection.send_message(_message(smtp.sender, address, notification))
            # The message has been taken: a failed goodbye must not send it again.
            with contextlib.suppress(OSError):
                connection.quit()
    except smtplib.SMTPAuthenticationError:
        raise SpanwatchError(f"{server} refused the username or the password") from None
    except smtplib.SMTPRecipientsRefused:
        raise SpanwatchError(f"{server} refused the address {address}") from None
    except UnicodeError:
        raise SpanwatchError(f"{server}: the host, the username and the password must be ASCII") from None
    except OSError as error:
        raise SpanwatchError(f"{server}: {error}") from None


def _connect(smtp: Smtp) -> smtplib.SMTP:
    port = smtp.port or _PORTS[smtp.security]
    # Left to itself, smtplib looks up this machine's name, which stalls when DNS is down.
    name = smtp.sender.rpartition("@")[2]
    if smtp.security == "tls":
        context = ssl.create_default_context(cafile=smtp.ca_file)
        return smtplib.SMTP_SSL(smtp.host, port, name, timeout=TIMEOUT_S, context=context)
    return smtplib.SMTP(smtp.host, port, name, timeout=TIMEOUT_S)


def _message(sender: str, address: str, notification: Notification) -> EmailMessage:
    message = EmailMessage()
    message["From"], message["To"] = sender, address
    message["Subject"] = "[Spanwatch] " + " ".join(notification.title.split())
    message["Date"] = formatdate(usegmt=True)
    # The same on every retry, so that a mail program drops repeats.
    digest = hashlib.sha256(f"{notification.id} {address}".encode()).hexdigest()[:32]
    message["Message-ID"] = f"<{digest}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    if notification.severity == "critical":
        message["Importance"] = "high"
    lines = [notification.text, "", footer(notification), notification.link or ""]
    message.set_content("\n".join(lines), cte="quoted-printable")
    return message
