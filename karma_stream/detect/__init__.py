"""Follow each key and source, and find when one departs from what is usual for it."""
