"""From a model, a process and a horizon to one period's problem."""
