"""Fill a template. Each lies beside the module that feeds it, and extends `reporting/base.html`."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from leakloc.reporting import formats

if TYPE_CHECKING:
    import jinja2


def render(template: str, /, **values: object) -> str:
    """`template` is a path in the package, such as "street/work_order.html". Only `Markup` values are not escaped."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    import jinja2  # here, as most commands write no page

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("leakloc", ""), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"figure": formats.figure, "percent": formats.percent, "whole": formats.whole}
    return environment
