"""Layout and speed, with no statistics: tiles, tuned products, sharding, and how programs are compiled."""
