"""What exists: materials, processes, facilities, zones, lanes, the horizon and policies."""
