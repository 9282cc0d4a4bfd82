"""From raw turns to observations: screening, drift, plateaus, spectra and the analysis of each turn."""
