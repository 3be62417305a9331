"""Sky maps, distances and source-frame masses, from BAYESTAR."""
