"""The application. Its interface is the `mmalora` command; its modules are internal."""

__version__ = "0.1.0"
