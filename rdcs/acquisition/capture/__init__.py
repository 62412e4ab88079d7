"""From readings that were recorded elsewhere, or a damaged recording, to measurements: `rdcs assemble`."""
