"""Plants from other tools' files."""

from branchline.importers.detect import import_layout
from branchline.importers.draft import Imported, Note, Options

__all__ = ["Imported", "Note", "Options", "import_layout"]
