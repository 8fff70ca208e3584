"""What every package uses: errors, argument checks, threads, citations and safe writing."""
