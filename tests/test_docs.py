"""The examples in the README and in docstrings run, and print what they say."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import kerneldist as kd

ROOT = Path(__file__).parents[1]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
EXTRA = re.compile(r'pip install "(kerneldist\[\w+\])"')


class Runner(doctest.DocTestRunner):
    """Skips the rest of a page or docstring once an example needs a package that is absent."""

    failed_before = False

    def report_unexpected_exception(self, out, test, example, exc_info):
        if not self.failed_before and (missing := absent(exc_info[1])):
            pytest.skip(f"needs {missing}")
        self.failed_before = True
        super().report_unexpected_exception(out, test, example, exc_info)

    def report_failure(self, *report):
        self.failed_before = True
        super().report_failure(*report)


def absent(error):
    """The extra or the other package whose absence raised `error`, if that is its cause."""
    if not isinstance(error, ImportError):
        return None
    if named := EXTRA.search(str(error)):
        return named[1]
    if isinstance(error, ModuleNotFoundError) and not error.name.startswith("kerneldist"):
        return error.name
    return None


def docstrings():
    names = [module.name for module in pkgutil.walk_packages(kd.__path__, "kerneldist.")]
    for name in kd.__all__:
        getattr(kd, name)  # They load on first use.
    for name in ["kerneldist", *names]:
        try:
            module = importlib.import_module(name)
        except ImportError as error:
            if not (missing := absent(error)):
                raise
            yield pytest.param(None, id=name, marks=pytest.mark.skip(reason=f"needs {missing}"))
            continue
        for test in doctest.DocTestFinder().find(module, extraglobs={"kd": kd, "np": np}):
            if test.examples:
                yield pytest.param(test, id=test.name)


@pytest.mark.parametrize("example", list(docstrings()))
def test_docstring(example):
    assert Runner(optionflags=FLAGS).run(example).failed == 0


def test_readme(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile("README.md", module_relative=False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.name)
def test_manual(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    assert Runner(optionflags=FLAGS).run(test).failed == 0
