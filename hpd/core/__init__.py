"""What every layer uses: time, series, quantities, errors and logs."""
