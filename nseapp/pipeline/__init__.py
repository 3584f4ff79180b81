"""From settings to a result: the chain of stages, each cached on just what it depends on."""
