"""What a user declares: compartments, flows, parameters and priors."""
