"""The built-in policies. Importing this package makes every `kind` known to study files and saved results."""

import importlib
import pkgutil

for module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{module.name}")
