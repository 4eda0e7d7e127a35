"""slicer.ScriptedLoadableModule, cut down to what a module can rely on."""

import importlib
import unittest


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent
        self.moduleName = type(self).__name__

    def runTest(self):
        getattr(importlib.import_module(self.__module__), f"{self.moduleName}Test")().runTest()


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.moduleName = type(self).__name__.removesuffix("Widget")
        self.parent = parent
        self.layout = parent.layout()

    def setup(self):
        """In developer mode, Slicer adds its Reload and Test buttons here."""


class ScriptedLoadableModuleLogic:
    def __init__(self, parent=None):
        self.moduleName = type(self).__name__.removesuffix("Logic")


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)

    def runTest(self):
        # Slicer takes every method with "test" anywhere in its name.
        names = [name for name in dir(self) if "test" in name and callable(getattr(self, name))]
        assert names, f"{type(self).__name__} has no test."
        for name in names:
            self.setUp()
            getattr(self, name)()
            self.tearDown()
