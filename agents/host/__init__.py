"""Running many agents: scheduling, messages between agents, order intake, shards and limits."""
