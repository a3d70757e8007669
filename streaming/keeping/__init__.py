"""What keepers share. A keeper watches what spans partitions, such as a book, and so cannot live in a worker."""
