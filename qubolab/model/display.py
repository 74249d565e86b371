"""The small HTML tables with which problems and results show themselves."""

from collections.abc import Mapping
from html import escape


def text_html(text: object) -> str:
    """Text for a notebook: no markup, and no dollar sign that MathJax could pair up."""
    return escape(str(text)).replace("$", "<span>$</span>")


def facts_html(title: str, facts: Mapping[str, object]) -> str:
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{text_html(name)}</th><td {cell}>{text_html(value)}</td></tr>"
        for name, value in facts.items()
    )
    heading = f'<thead><tr><th colspan="2" {cell}>{text_html(title)}</th></tr></thead>'
    return f'<table class="tex2jax_ignore mathjax_ignore">{heading}<tbody>{rows}</tbody></table>'


def number_text(value: float) -> str:
    return f"{value + 0.0:.12g}" if abs(value) < 1e12 or abs(value) > 2**53 else f"{value:.0f}"
