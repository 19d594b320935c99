"""Where readings come from: ports, pipes and subscriptions, and which stream each is for."""
