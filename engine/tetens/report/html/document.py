"""A whole HTML file, which loads and runs nothing."""

import base64
import hashlib

from tetens.report.html.markup import Html, tag
from tetens.report.html.style import PAGE


def document(title: str, *parts: str) -> str:
    digest = base64.b64encode(hashlib.sha256(PAGE.encode("utf-8")).digest()).decode("ascii")
    # Only this style sheet may act, even if some text were to slip through unescaped.
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    head = tag(
        "head",
        Html('<meta charset="utf-8">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{policy}">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", Html(PAGE)),
    )
    body = tag("body", *parts, class_="tetens")
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
