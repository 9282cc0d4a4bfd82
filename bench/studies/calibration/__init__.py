"""Learning how a probe differs from its drawing, and using what was learnt."""
