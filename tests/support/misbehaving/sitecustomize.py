"""Adds the method `scripted` to the service's processes, when this folder is on their PYTHONPATH."""

import sys

if {"service.worker.solver", "service.intake.process"} & set(sys.orig_argv):
    import scripted_method

    scripted_method.register()
