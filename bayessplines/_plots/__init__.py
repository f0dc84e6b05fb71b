"""Drawing tables. Nothing here knows of fits; import it only when a plot is asked for."""
