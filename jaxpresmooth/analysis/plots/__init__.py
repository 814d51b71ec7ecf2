"""Drawing curves, selectors' criteria and SiZer maps."""
