"""The ways to vary that a study can ask for: a subclass of ``VaryingBlock`` in any file of this folder is one."""
