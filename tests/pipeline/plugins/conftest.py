from tests.support.notebook import notebook

__all__ = ["notebook"]
