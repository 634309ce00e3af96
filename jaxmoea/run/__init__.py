"""What both drivers share: settings, steps, start points, stop rules and results."""
