"""The WADL, from which clients learn the parameters, and the help page."""

from html import escape

from lxml import etree

from metrology_api.fdsnws.errors import SERVICE_VERSION
from metrology_api.fdsnws.parameters import BY_NAME, NEED_ARCHIVE, PARAMETERS

_WADL = "http://wadl.dev.java.net/2009/02"


def wadl(base_url: str) -> bytes:
    def add(parent: etree._Element, kind: str, /, **attributes: str) -> etree._Element:
        return etree.SubElement(parent, f"{{{_WADL}}}{kind}", attributes)

    def answers(method: etree._Element, *media_types: str) -> None:
        answer = add(method, "response", status="200")
        for media_type in media_types:
            add(answer, "representation", mediaType=media_type)

    prefixes = {None: _WADL, "xs": "http://www.w3.org/2001/XMLSchema"}
    root = etree.Element(f"{{{_WADL}}}application", nsmap=prefixes)  # type: ignore[arg-type]
    resources = add(root, "resources", base=base_url)
    query = add(resources, "resource", path="query")
    get = add(query, "method", name="GET", id="query")
    request = add(get, "request")
    # Aliases are listed too, because Pyrocko checks names to the letter.
    for name, item in BY_NAME.items():
        if name in NEED_ARCHIVE:
            continue
        parameter = add(request, "param", name=name, style="query", type=f"xs:{item.xsd_type}")
        if item.default is not None:
            parameter.set("default", item.default)
        add(parameter, "doc", title=item.meaning)
        for choice in item.choices:
            add(parameter, "option", value=choice)
    answers(get, "application/xml", "text/plain")
    answers(add(query, "method", name="POST", id="postQuery"), "application/xml", "text/plain")
    for path, media_type in (("version", "text/plain"), ("application.wadl", "application/xml")):
        answers(add(add(resources, "resource", path=path), "method", name="GET"), media_type)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def help_page() -> str:
    rows = "".join(
        f"<tr><th>{item.name}{f' ({item.alias})' if item.alias else ''}</th>"
        f"<td>{escape(item.meaning)} {', '.join(item.choices)}</td>"
        f"<td>{item.default or ''}</td></tr>"
        for item in PARAMETERS
    )
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>fdsnws-station</title>
<style>body{{font:16px/1.5 system-ui,sans-serif;max-width:56rem;margin:2rem auto;padding:0 1rem}}
table{{border-collapse:collapse}}
th,td{{text-align:left;vertical-align:top;padding:.3rem .8rem .3rem 0;
border-top:1px solid #ddd}}</style>
<h1>fdsnws-station {SERVICE_VERSION}</h1>
<p>Ask <a href="query?format=text">query</a> by GET, or by POST with key=value lines followed by
rows of NET STA LOC CHA START END. See also <a href="version">version</a> and
<a href="application.wadl">application.wadl</a>. Times are ISO 8601, in UTC. An epoch holds up to,
but not at, its end: the instant of a swap has one answer, the new instrument.</p>
<table><tr><th>Parameter</th><th>Meaning</th><th>Default</th></tr>{rows}</table>
</html>
"""
