"""What a DNS gives beside its curve: fields, and the means of each phase."""
