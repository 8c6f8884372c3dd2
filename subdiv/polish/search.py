from subdiv.polish.local_search import local_search as search

__all__ = ["search"]
