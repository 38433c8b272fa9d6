"""What every layer uses: errors, settings, safe outputs, threads."""
