"""Keeping passwords and tokens out of all that is stored, printed or sent to a job."""

from __future__ import annotations

import os
import re
import urllib.parse
from collections.abc import Mapping

MASK = "***"
_URI = re.compile(r"\b(?!file:|sqlite:)[a-z][\w+.-]*://[^\s\"'<>]+", re.IGNORECASE)
_QUERY = re.compile(r"[?;#]\w[\w.-]*=")
_NAME = re.compile(r"(api|access|auth|private)[_-]?(key|token)|(^|[_-])(token|secret)$|secret_|passw|credential", re.I)
_ASSIGNMENT = re.compile(r"(?<![\w.])([\w.-]+)(=)(\"[^\"]*\"|'[^']*'|[^\s;]+)")
_FLAG = re.compile(r"(?<!\S)(--[\w-]+)( +)(\"[^\"]*\"|'[^']*'|[^\s;-][^\s;]*)")
_BEARER = re.compile(r"(?<=\bBearer )[^\s\"']+")
_NAMED_VALUE = re.compile(r"""(?<![\w.-])([\w.-]+)((?:["']]?|: str)? *[:=] *)(["']?)([^\s"',;]+)\3""")
_HINT = re.compile(r"key|token|secret|pass|pwd|credential|bearer", re.IGNORECASE)
_LEAST_LETTERS, _LEAST_LITERAL = 4, 6

_seen: set[str] = set()  # a library's error may quote a part of a credential by itself


def is_credential(name: str) -> bool:
    """Return whether an option or an environment variable holds a credential, judged by its name."""
    return bool(_NAME.search(name)) or (name.isupper() and name.endswith(("_KEY", "_PWD", "_PASS")))


def hide(secret: str) -> str:
    """Remember a credential, so that no later message shows it. Returns the mask."""
    parts = [secret, urllib.parse.unquote(secret), *re.split(r"[@/?#:]", secret)]
    _seen.update(part for part in parts if len(part) >= _LEAST_LETTERS)
    return MASK


def masked_uri(uri: str) -> str:
    """Return a URI without its password and the values of its query."""
    if not _URI.match(uri):
        return uri
    found = _QUERY.search(uri)
    address, query = (uri[: found.start()], uri[found.start() + 1 :]) if found else (uri, "")
    scheme, _, rest = address.partition("://")
    account, _, place = rest.rpartition("@")
    if "@" in query and not re.fullmatch(r"(\[.*]|[^:]*)(:\d*)?", place.partition("/")[0]):
        return f"{scheme}://{MASK}"  # the query was a part of the password
    # People type / and @ into a password as they are, and the parser needs them quoted.
    parts = urllib.parse.urlsplit(f"//{urllib.parse.quote(account, safe=':%')}@host")
    if parts.password:
        account = f"{parts.username}:{hide(account.partition(':')[2])}"
    elif account and scheme.startswith("http"):
        account = hide(account)
    pairs = urllib.parse.parse_qsl(query.replace(";", "&"), keep_blank_values=True)
    query = "&".join(f"{name}={hide(value) if is_credential(name) else MASK}" for name, value in pairs)
    return f"{scheme}://{account}{'@' if account else ''}{place}{'?' if query else ''}{query}"


def _masked_assignment(match: re.Match[str]) -> str:
    name, sign, value = match.groups()
    is_named = is_credential(name.rpartition(".")[2]) and "$" not in value
    return f"{name}{sign}{hide(value.strip(chr(34) + chr(39)))}" if is_named else match[0]


def masked_option(text: str) -> str:
    """Return an option's value without credentials: in a URI, after a name such as HF_TOKEN=, or in a header."""
    if _URI.match(text):
        return masked_uri(text)
    text = _URI.sub(lambda match: masked_uri(match[0]), text)
    text = _ASSIGNMENT.sub(_masked_assignment, text)
    return _BEARER.sub(lambda match: hide(match[0]), _FLAG.sub(_masked_assignment, text))


def masked(message: str) -> str:
    """Return a message or a log's text without any credential that an option or the environment holds."""
    masked_uri(os.environ.get("MLFLOW_TRACKING_URI", ""))
    message = _URI.sub(lambda match: masked_uri(match[0]), message)
    variables = {value for name, value in os.environ.items() if is_credential(name) and len(value) >= 8}
    for secret in sorted(_seen | variables, key=len, reverse=True):
        message = re.sub(rf"(?<![A-Za-z0-9]){re.escape(secret)}(?![A-Za-z0-9])", MASK, message)
    return message


def masked_file(text: str, is_code: bool = False) -> str:
    """Return a file's text without credentials. In code only a literal can be one, and `token=token` must stay."""

    def named(match: re.Match[str]) -> str:
        name, sign, quote, value = match.groups()
        is_secret = is_credential(name.rpartition(".")[2]) and "$" not in value and value not in ("null", "None")
        if not is_secret or (is_code and not (quote and len(value) >= _LEAST_LITERAL)):
            return match[0]
        return f"{name}{sign}{quote}{hide(value) if len(value) >= _LEAST_LITERAL else MASK}{quote}"

    if _HINT.search(text):
        text = _BEARER.sub(lambda match: match[0] if "{" in match[0] else hide(match[0]), _NAMED_VALUE.sub(named, text))
        text = text if is_code else _FLAG.sub(_masked_assignment, text)
    return masked(text)


def without_tracking(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment of a worker or a job. Only the parent talks to MLflow, so only it knows how."""
    return {name: value for name, value in environment.items() if not name.startswith(("MLFLOW_", "DATABRICKS_", "PG"))}
