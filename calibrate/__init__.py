"""The laptop tool: reads recordings, fits bundles, and shows what they would report."""
