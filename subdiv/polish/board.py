from subdiv.polish.solution import empty_solution as empty_board

__all__ = ["empty_board"]
