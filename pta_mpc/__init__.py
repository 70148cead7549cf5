"""The priced timed automaton, its risk measures and its planners. No I/O, no asyncio."""
