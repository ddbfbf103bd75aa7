"""From receptor responses back to the odor."""
