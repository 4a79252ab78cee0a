"""What every other folder uses: errors, notation, files, tables, records and printing."""
