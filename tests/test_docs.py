"""The manual's links lead somewhere, and each public name is explained by an example that runs."""

import doctest
import inspect
import re

import pytest
from manual import BLOCKS, PAGES

import rbdo
from rbdo.inputs.families import FAMILIES
from rbdo.results.outcome import Outcome
from rbdo.workflow.opening import RunOptions

PUBLIC = {name: getattr(home, name) for home in (rbdo, rbdo.components) for name in home.__all__}


def prose(page):
    return BLOCKS.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """What GitHub makes of the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def is_sound(path, anchor):
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", prose(page))
    assert [link for link in links if not is_sound(*link)] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted
    assert not outcome.failed


def arguments(public):
    """The names that it takes, also those that hide behind a `**`."""
    if inspect.isclass(public) and issubclass(public, Exception | Outcome):
        return set()
    if public in FAMILIES:
        return {"size", *(name for form in public.forms for name in form)}
    if public is not rbdo.components.OpenMDAOModel and public.__name__ in rbdo.components.__all__:
        base = next(kind for kind in public.__mro__ if kind.__module__.startswith("openmdao"))
        return set(public().options) - set(base().options)
    names = set(inspect.signature(public).parameters)
    if public in (rbdo.solve, rbdo.analyze, rbdo.sweep, rbdo.front):
        return names - {"options"} | set(RunOptions.__annotations__)
    return names


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_explained(name):
    entries = re.findall(r"^([\w*, ]+)\n    \S", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    assert arguments(PUBLIC[name]) - set(re.findall(r"\w+", " ".join(entries))) == set()
