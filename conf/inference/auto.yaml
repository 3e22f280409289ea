# Chains on the exact posterior, whose length is fitted to the size of the model.
method: auto
