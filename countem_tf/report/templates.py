"""Fills the templates in `web/`. Each page is one file, with its styles and scripts inside."""

import base64
import functools
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from countem_tf import __version__
from countem_tf.notes import pitch_to_name
from countem_tf.system.atomic import atomic_path
from countem_tf.timing import seconds_to_clock

if TYPE_CHECKING:
    import jinja2


def write_page(path: Path, template: str, /, **data: object) -> None:
    """Text in `data` is escaped. Bytes of a file's name that are not UTF-8 are shown as `?`."""
    page = environment().get_template(template).render(data)
    with atomic_path(path) as partial:
        partial.write_bytes(page.encode(errors="replace"))


def to_base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


@functools.cache
def environment(*packages: str) -> "jinja2.Environment":
    """For the templates in `web/`, and in that folder of any other `packages`."""
    import jinja2

    loaders = [jinja2.PackageLoader(name, "web") for name in (*packages, "countem_tf.report")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        clock=seconds_to_clock, pitch_name=pitch_to_name, thousands="{:,}".format
    )
    environment.globals.update(version=__version__, scripts=_scripts())
    return environment


def _scripts() -> dict[str, str]:
    """Each JavaScript module as a data URL, by the name under which the others import it."""
    files = (resources.files("countem_tf.report") / "web").iterdir()
    return {
        file.name: f"data:text/javascript;base64,{to_base64(file.read_bytes())}"
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".js")
    }
