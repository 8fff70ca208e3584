"""Many short chains, two for each plug-in mean, run until they agree."""
