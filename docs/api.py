"""Writes the API reference of the public names into a folder, with pdoc. `make docs` runs it."""

import sys
from pathlib import Path

from pdoc import doc, render

import rbdo

# A class's other members belong to the engine. Its docstring explains its fields.
METHODS = {
    "Analysis": "save table predict curve sobol figures tables to_json",
    "Result": "save table predict curve sobol figures tables to_json",
    "Sweep": "save table figures tables to_json",
    "DesignGroup": "confirm",
}


def public_part(module):
    for name in module.__all__:  # pdoc sees only what the lazy front door has bound
        setattr(module, name, getattr(module, name))
    found = doc.Module(module)
    for name, member in found.members.items():
        if isinstance(member, doc.Class):
            shown = ["__init__", *METHODS.get(name, "").split()]
            if issubclass(member.obj, Exception) or name in ("Analysis", "Result", "Sweep"):
                shown.remove("__init__")  # users receive these, and make none
            member.members = {key: member.members[key] for key in shown}
            member.own_members, member.inherited_members = list(member.members.values()), {}
    return found


def write(folder):
    render.configure(docformat="numpy", show_source=False, search=False)
    modules = {module.__name__: public_part(module) for module in (rbdo, rbdo.components)}
    pages = {
        f"{name.replace('.', '/')}.html": render.html_module(module, modules)
        for name, module in modules.items()
    }
    for name, text in {**pages, "index.html": render.html_index(modules)}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
