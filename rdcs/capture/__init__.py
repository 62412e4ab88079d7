"""From readings that were recorded elsewhere to measurements: `rdcs assemble`."""
