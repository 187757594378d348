"""The sample's fit, and its replicates in batches, over every core or device."""
