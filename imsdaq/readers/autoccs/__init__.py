"""The files of an AutoCCS project, read as they are."""
