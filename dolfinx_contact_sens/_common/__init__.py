"""What every layer uses: collective calls, limits on input, and encodings."""
