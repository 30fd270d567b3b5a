"""The site's settings. `make site` builds it from the Markdown in this folder."""

import re
import sys
import typing
import zipfile
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pydantic import BaseModel

import lora_env
import mmalora
from agents import dqn, maac, maddpg, ppo, pqn, soft_q
from lora_env.network.settings import DECLARED, SETTING_GROUPS
from mmalora import __version__

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

project = "MMALoRa"
release = __version__
copyright = "the MMALoRa developers, under the MIT licence"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["results", "_generated"]
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"  # which browsers typeset themselves, with no script

html_theme = "furo"
html_title = f"MMALoRa {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False

default_role = "literal"  # docstrings mark code as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
autodoc_default_options = {
    "members": True,
    "inherited-members": "AECEnv,ParallelEnv,BaseModel,Module,EnvBase,BaseException,tuple",
    "exclude-members": "model_config,model_post_init",
}
autodoc_mock_imports = ["tensordict", "torchrl"]
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

# These are classes under the names of functions. Autodoc would show only "alias of".
for name in ("parallel_env", "batch_env", "live_env", "live_batch_env"):
    getattr(lora_env, name).__name__ = name

# These packages import some names on demand, and autodoc looks only at what a package holds.
for package in (mmalora, dqn, maac, maddpg, ppo, pqn, soft_q):
    vars(package).update({name: getattr(package, name) for name in package.__all__})

# Pages whose text lives elsewhere in the repository.
BORROWED = {"changelog": "CHANGELOG.md", "sources": "tests/data/README.md"}
# An example that needs other files is downloaded as an archive, together with them.
EXAMPLES = DOCS.parent / "examples"
ARCHIVES = {"site/site.toml": sorted(EXAMPLES.glob("site/*"))} | {
    path.name: [path, EXAMPLES / "scoring.py"]
    for path in EXAMPLES.glob("*.py")
    if re.search(r"(?m)^ *(from|import) scoring\b", path.read_text(encoding="utf-8"))
}
CAPTION = (
    "An episode on a validation network, with a picture of every third round. On the map, colour "
    "is the spreading factor, size is the transmit power, and a cross marks a device that is not "
    "served. In the timeline below, a dot marks when a device began its latest frame, and a bar "
    "how long that lasted. Of a large network it shows the first few channels."
)


def complete_page(app, docname, source):
    """Borrow a page's text, lead links to their targets on the site, and add any animation."""
    text = source[0]
    if docname in BORROWED:
        text = (DOCS.parent / BORROWED[docname]).read_text(encoding="utf-8")
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](")
    text = text.replace("<!-- README -->", readme)
    for page, path in BORROWED.items():
        text = re.sub(rf"\]\((\.\./)+{re.escape(path)}", f"](/{page}.md", text)
    for name in ARCHIVES:
        text = text.replace(f"](../examples/{name})", f"](/_generated/{Path(name).stem}.zip)")
    task = Path(docname).name
    figure = f"```{{figure}} /_generated/{task}.gif\n:alt: An episode of {task}\n\n{CAPTION}\n```"
    source[0] = text.replace("<!-- animation -->", figure)


def list_fields(app, what, name, obj, options, lines):
    """Describe each field of a model of settings, with its allowed values and its default."""
    if not (isinstance(obj, type) and issubclass(obj, BaseModel)):
        return
    groups = {"": list(obj.model_fields)}
    if obj is lora_env.Settings:
        groups = {
            f"**{title.capitalize()}.** {about}": [
                key for key in DECLARED if DECLARED[key].group == title
            ]
            for title, about in SETTING_GROUPS.items()
        }
    for title, keys in groups.items():
        lines += ["", title, ""]
        for key in keys:
            field = obj.model_fields[key]
            text = field.description
            if typing.get_origin(field.annotation) is typing.Literal:
                values = (f"`{value!r}`" for value in typing.get_args(field.annotation))
                text += f" One of {', '.join(values)}."
            if not isinstance(field.default, tuple):
                text += f" Default: `{field.default!r}`."
            lines.append(f":param {key}: {text}")


def skip_boilerplate(app, what, name, obj, skip, options):
    """Leave out a named tuple's fields, which its docstring describes."""
    return skip or (obj.__doc__ or "").startswith("Alias for field number")


def keep_colons(app, what, name, obj, options, lines):
    """Napoleon would take what precedes a colon in a property's first line for its type."""
    if what in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", "; ")


def hide_fields(app, what, name, obj, options, signature, returns):
    return ("(**settings)", None) if isinstance(obj, type) and issubclass(obj, BaseModel) else None


def write_formula(translator, node):
    display = "inline" if isinstance(node, nodes.math) else "block"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def generate_files(app):
    from animations import write_animations

    write_animations(DOCS / "_generated")
    for name, paths in ARCHIVES.items():
        with zipfile.ZipFile(DOCS / f"_generated/{Path(name).stem}.zip", "w") as archive:
            for path in paths:
                archive.write(path, path.name)


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("builder-inited", generate_files)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-docstring", list_fields)
    app.connect("autodoc-process-signature", hide_fields)
    app.connect("autodoc-skip-member", skip_boilerplate)
