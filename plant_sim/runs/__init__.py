"""Running a scenario: in virtual time, live on a broker, or with hosts as real processes."""
