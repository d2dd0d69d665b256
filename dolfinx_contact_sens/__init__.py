from . import _environment
