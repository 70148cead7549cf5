# The paint shop with nothing planned, for ordering and failing by hand.
version: 1
layout: paint-shop.yaml
