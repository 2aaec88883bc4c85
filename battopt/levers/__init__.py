"""The built-in policies. Importing this package makes every `kind` known to study files and saved results."""

from battopt.levers import capacity, operations, recycled_content, trade  # noqa: F401
