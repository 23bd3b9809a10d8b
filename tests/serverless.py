"""Refuse the package what serverless platforms refuse. All else goes to a real Connect server."""

import inspect
from contextlib import contextmanager

import pytest


def _is_the_package_asking():
    return inspect.currentframe().f_back.f_back.f_globals["__name__"].startswith("sparksketch.")


@contextmanager
def restricted(session):
    """It can read no setting but those that a test has made, and can cache nothing."""
    from pyspark.errors import AnalysisException

    conf, frame, made = type(session.conf), type(session.range(1)), set()

    def refusing(method, is_allowed):
        def call(self, *arguments, **options):
            if _is_the_package_asking() and not is_allowed(*arguments):
                raise AnalysisException(f"{method.__name__} is not supported on this platform")
            return method(self, *arguments, **options)

        return call

    def noting(self, name, value, plain_set=conf.set):
        made.add(name)
        plain_set(self, name, value)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(conf, "set", noting)
        patch.setattr(conf, "get", refusing(conf.get, lambda name, *_: name in made))
        for name in ("persist", "unpersist", "cache", "checkpoint", "localCheckpoint"):
            patch.setattr(frame, name, refusing(getattr(frame, name), lambda *_: False))
        yield
